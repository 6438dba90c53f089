"""What can be wrong with a spec of Anderson and Li's design across its keys."""

from collections.abc import Iterator

import numpy as np

from phase23.designs.anderson.phases import Both, Phases
from phase23.designs.anderson.spec import Phase
from phase23.protocol.fields import MAX_PATIENTS
from phase23.protocol.spec import Key, Problem, in_rounds
from phase23.stats.boundaries import BoundaryError, check_bounds
from phase23.trial.effects import margin_notes, prior_problems, sized_for_problems
from phase23.trial.survival import truth_problems


def problems(phases: Phases) -> Iterator[Problem]:
    keys = [*_missing(phases), *_misplaced(phases)]
    return in_rounds(keys, _boundary_problems(phases), _unsolvable(phases))


def _missing(phases: Phases) -> Iterator[Problem]:
    trial = phases.trial
    yield from truth_problems(phases.spec.scenarios)
    yield from prior_problems(trial.priors, "hazard_ratio")
    yield from sized_for_problems(phases.spec.scenarios, trial.sized_for)
    if trial.accrual.patients is None:
        yield Problem(("trial", "accrual"), "give two of `rate`, `duration` and `max_patients`")
    elif not 2 <= trial.accrual.patients <= MAX_PATIENTS:
        yield Problem(("trial", "accrual"), f"it must enrol 2 to {MAX_PATIENTS:,} patients")


def _boundary_problems(phases: Phases) -> Iterator[Problem]:
    planned = phases.alternative is not None
    for name in Both._fields:
        phase: Phase = getattr(phases.trial, name)
        looks = len(getattr(phases.parameters, f"{name}_events"))
        covered = looks + phases.common if name == "phase3" else looks
        yield from phase.efficacy.problems(("trial", name, "efficacy"), covered, phase.alpha)
        if phase.futility:
            key = ("trial", name, "futility")
            yield from phase.futility.problems(key, looks, phase.beta, "hazard_ratio", planned)
            if phase.futility.family and not planned:
                edge = phases.trial.margin or 1
                message = f"a family needs `sized_for` to have one hazard ratio below {edge:g}"
                yield Problem(key, message)


def _misplaced(phases: Phases) -> Iterator[Problem]:
    parameters = phases.parameters
    adaptation, futility = parameters.common_events[-1], parameters.futility
    for name in ("phase2_events", "phase3_events"):
        if getattr(parameters, name)[0] <= adaptation:
            message = f"these looks must come after the adaptation at {adaptation} events"
            yield Problem(("parameters", name), message)
    if futility and len(futility) != phases.common:
        message = f"expected one value for each of the {phases.common} common looks, or none"
        yield Problem(("parameters", "futility"), message)
    elif futility and futility[-1] is not None and futility[-1] > parameters.select:
        message = f"the bounds cross: `select` must be at least the futility bound {futility[-1]}"
        yield Problem(("parameters", "select"), message)


def _unsolvable(phases: Phases) -> Iterator[Problem]:
    key: Key = ("trial", "phase3")
    try:
        upper = phases.phase3.bounds.upper[phases.common - 1]
        key = ("parameters", "futility")
        check_bounds(phases.with_common_futility(phases.phase3.bounds))
        key = ("trial", "phase2")
        check_bounds(phases.bounds.phase2)
    except BoundaryError as error:
        yield Problem(key, str(error))
        return
    if phases.parameters.select > upper:
        message = f"the bounds cross: `select` must be at most the efficacy bound {upper:.4g}"
        yield Problem(("parameters", "select"), message)
    if np.all(phases.phase2.bounds.upper[phases.common :] == np.inf):
        yield Problem((*key, "alpha"), "phase III's bounds at the common looks spend all of it")


def notes(phases: Phases) -> Iterator[Problem]:
    yield from margin_notes(phases.scale, has_direction=False)
    for name, track in zip(Both._fields, phases.tracks, strict=True):
        futility = track.stopping.futility
        if track.stopping.beta and not (futility and futility.family):
            yield Problem(("trial", name, "beta"), "has no effect without a futility family")
        if futility and futility.one_sided:
            message = "has no effect, since every bound of this design is one-sided"
            yield Problem(("trial", name, "futility", "one_sided"), message)
        if track.rounded[-1] > phases.process.patients:
            message = "there are fewer patients than the last look's events"
            yield Problem(("parameters", f"{name}_events"), message)
