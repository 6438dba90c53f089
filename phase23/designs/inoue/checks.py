"""The checks of a spec that span its keys."""

from collections.abc import Iterator

import numpy as np

from phase23.designs.inoue.setup import by_look
from phase23.designs.inoue.spec import (
    MAX_PHASE2_LOOKS,
    FixedPi,
    InoueSpec,
    Logrank,
    SimonThen,
    Trial,
    Truth,
    as_ratio,
    times_of,
)
from phase23.protocol.spec import Key, Problem
from phase23.trial.binary_outcomes import LOST
from phase23.trial.dropout import by_group_problems

_DATA_COLUMNS = ("arm", "entry", "time", "event", "outcome")


def problems(spec: InoueSpec) -> Iterator[Problem]:
    yield from _look_problems(spec.trial)
    yield from _model_problems(spec.trial)
    if "lambda_" not in spec.trial.priors.model_fields_set:
        message = (
            "the default prior of λ is worth one death in one month, so it needs the spec's "
            "`time_unit`. Set that, or give `lambda` in your own unit, as {shape: 1, rate: 1}"
        )
        yield Problem(("trial", "priors", "lambda"), message)
    yield from _block_problems(spec.trial)
    yield from _cutoff_problems(spec)
    for name, truth in spec.scenarios.items():
        yield from _truth_problems(("scenarios", name), truth, spec.trial)
        if LOST.name in map(str.casefold, spec.trial.covariates) and truth.dropout_hazard:
            message = "data files mark dropouts in a column `lost`; rename that covariate"
            yield Problem(("scenarios", name, "dropout_hazard"), message)
    for name, comparator in spec.comparators.items():
        if isinstance(comparator, SimonThen) and not isinstance(
            spec.comparators.get(comparator.then), Logrank
        ):
            yield Problem(("comparators", name, "then"), "this must name a `logrank` comparator")


def notes(spec: InoueSpec) -> Iterator[Problem]:
    trial = spec.trial
    if not trial.covariates:
        for name, truth in spec.scenarios.items():
            if truth.beta != 1:
                yield Problem(("scenarios", name, "beta"), "it has no effect without covariates")
    if (last := trial.looks.times[-1]) < trial.max_duration:
        yield Problem(
            ("trial", "max_duration"),
            f"the trial ends at its last look ({last:g}), but predictions run to this later time",
        )
    for name, comparator in spec.comparators.items():
        if isinstance(comparator, Logrank) and comparator.events:
            size = comparator.max_patients or trial.max_patients
            if comparator.events[-1] > size:
                message = f"{size} patients cannot give so many deaths; set its `max_patients`"
                yield Problem(("comparators", name, "events"), message)


def _block_problems(trial: Trial) -> Iterator[Problem]:
    experimental, standard = as_ratio(trial.allocation).as_integer_ratio()
    if (trial.block_size or 0) % (smallest := experimental + standard):
        size = "even" if smallest == 2 else f"a multiple of {smallest}"
        message = f"with {experimental}:{standard} allocation, a block's size must be {size}"
        yield Problem(("trial", "block_size"), message)


def _look_problems(trial: Trial) -> Iterator[Problem]:
    early, late = times_of(trial.looks.phase2), times_of(trial.looks.phase3)
    if len(early) > MAX_PHASE2_LOOKS:
        message = f"phase II can have at most {MAX_PHASE2_LOOKS} looks"
        yield Problem(("trial", "looks", "phase2"), message)
    if late[0] <= early[-1]:
        message = (
            f"the looks are out of order: phase III's first ({late[0]:g}) "
            f"must come after phase II's last ({early[-1]:g})"
        )
        yield Problem(("trial", "looks", "phase3"), message)
    for phase, times in (("phase2", early), ("phase3", late)):
        if times[-1] > trial.max_duration * (1 + 1e-12):
            message = (
                f"the look at {times[-1]:g} lies past the end of the trial "
                f"(max_duration is {trial.max_duration:g})"
            )
            yield Problem(("trial", "looks", phase), message)


def _model_problems(trial: Trial) -> Iterator[Problem]:
    key, pi, outcomes = ("trial", "priors", "pi"), trial.priors.pi, len(trial.outcomes)
    if isinstance(pi, FixedPi):
        yield from _chance_problems((*key, "fixed_S"), pi.fixed_S, outcomes)
        yield from _chance_problems((*key, "fixed_E"), pi.fixed_E, outcomes)
    else:
        yield from _length_problems(key, pi, outcomes, "one for each outcome")
    for name in trial.covariates:
        if name.casefold() in _DATA_COLUMNS:
            message = "a data file has a column of this name already; choose another"
            yield Problem(("trial", "covariates", name), message)


def _cutoff_problems(spec: InoueSpec) -> Iterator[Problem]:
    if spec.parameters.futility is None:
        return
    times = spec.trial.looks.times
    futility = by_look(spec.parameters.futility, len(times))
    efficacy = by_look(spec.parameters.efficacy, len(times))
    for look in np.flatnonzero(futility > efficacy + 1e-12)[:1]:
        message = (
            f"the futility cutoff ({futility[look]:.4g}) lies above the efficacy cutoff "
            f"({efficacy[look]:.4g}) at the look at {times[look]:g}"
        )
        yield Problem(("parameters", "futility"), message)


def _truth_problems(key: Key, truth: Truth, trial: Trial) -> Iterator[Problem]:
    outcomes = len(trial.outcomes)
    yield from _chance_problems((*key, "pi_S"), truth.pi_S, outcomes)
    yield from _chance_problems((*key, "pi_E"), truth.pi_E, outcomes)
    for name in ("dropout_hazard", "missing"):
        yield from by_group_problems(getattr(truth, name), 1, (*key, name))
    for name, value, length, meaning in (
        ("lambda", truth.lambda_, 2, "before the outcome is seen, and after the first outcome"),
        ("gamma", truth.gamma, outcomes - 1, "one for each outcome but the first"),
        ("eta", truth.eta, outcomes + 1, "before the outcome is seen, and after each outcome"),
        ("beta", truth.beta, len(trial.covariates), "one for each covariate"),
    ):
        yield from _length_problems((*key, name), value, length, meaning)


def _chance_problems(key: Key, chances: float | list[float], outcomes: int) -> Iterator[Problem]:
    if not isinstance(chances, list) and outcomes > 2:
        yield Problem(key, f"with {outcomes} outcomes, give a list of {outcomes} probabilities")
    yield from _length_problems(key, chances, outcomes, "one for each outcome")


def _length_problems(
    key: Key, value: float | list[float], length: int, meaning: str
) -> Iterator[Problem]:
    if isinstance(value, list) and len(value) != length:
        yield Problem(key, f"the list has the wrong length: it needs {length} ({meaning})")
