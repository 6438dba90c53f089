"""The result of a look, under this design's keys and on the scale of θ."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from phase23.designs.stallard.plans import test_in, with_one_test
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.stagewise import DRAWS, StagewiseTest
from phase23.protocol.data import Finding
from phase23.stats.arrays import Bools
from phase23.trial.interim.power_ahead import beliefs
from phase23.trial.interim.real_trial import RealTrial
from phase23.trial.interim.result import at_look, between_looks
from phase23.trial.interim.status import Status
from phase23.trial.testing.boundary import listed


def waiting(trial: RealTrial) -> Finding:
    found, now = between_looks(trial), trial.everything
    size = test_in(trial.plan).size_at(now, now.arms).item()
    statistics = {"look": None, "size": round(size, 6), "labels": found.statistics["labels"]}
    return replace(found, statistics=statistics, cutoffs={"upper": None, "lower": None})


def finding(setup: Setup, status: Status) -> Finding:
    found, test, now = at_look(status), test_in(status.plan), status.now
    own, selected = found.statistics, _selected(status)
    contrast, sizes = now.compare(setup.endpoint.name).contrast, test.held_sizes(now)[:, 0]
    columns = {"effect": setup.direction * contrast.effect, "se": contrast.se, "z": contrast.z()}
    statistic = test.statistic(now.with_open(selected)) if status.look == 0 else test.statistic(now)
    numbers = (np.flatnonzero(selected) + 1).tolist()
    powers, errors = _conditional_powers(status, own, selected)
    statistics = {
        "look": np.count_nonzero(sizes[:-1]) + 1,
        "size": sizes[-1],
        "labels": own["labels"],
        **{key: listed(np.where(now.arms, one, np.nan)[:, 0]) for key, one in columns.items()},
        "statistic": listed(statistic[:, 0]),
        "selected": numbers
        if max(setup.trial.slots, len(numbers)) > 1
        else next(iter(numbers), None),
        "rejected": own["rejected"],
        "leading_arm": own.get("leading"),
        **{key: _as_theta(setup, own.get(key)) for key in _ESTIMATES},
        "p_value": own.get("adjusted_p_value") if numbers else None,
        "confidence": own.get("confidence"),
        **powers,
    }
    notes, bounds = list(found.notes), status.tracks[0].bounds
    if found.decision == "continue":
        previous = ",".join(f"{size:.6g}" for size in sizes)
        notes.append(f"Give the next look --previous {previous}.")
    cutoffs = {"upper": found.cutoffs["upper"], "lower": listed(bounds.lower)[status.look]}
    return replace(found, statistics=statistics, cutoffs=cutoffs, errors=errors, notes=notes)


_ESTIMATES = ("naive_estimate", "naive_interval", "repeated_interval", "estimate", "interval")


def _as_theta(setup: Setup, estimate: Any) -> Any:
    if isinstance(estimate, list):
        return sorted(_as_theta(setup, limit) for limit in estimate)
    if estimate is None or not setup.endpoint.counts_events:
        return estimate
    return 0.0 - math.log(estimate) if estimate else math.inf


def _selected(status: Status) -> Bools:
    """Whether or not the trial goes on with them."""
    if status.look:
        return status.now.arms
    (place,) = status.trial.places(0)
    return status.now.after(place.act(status.now)).arms


def _conditional_powers(
    status: Status, found: Mapping[str, Any], selected: Bools
) -> tuple[dict[str, float], dict[str, float]]:
    """That any selected arm is confirmed, and the standard errors of those that are simulated."""
    test, state = status.plan.tests[0], status.now.with_open(selected)
    by_key = {key: belief for key, _, belief in beliefs(test) if key in found and selected.any()}
    by_key.pop("predictive_power", None)
    if not isinstance(test, StagewiseTest) or test.is_one_path(state):
        chances = {key: test.chance_ahead(state, one, False) for key, one in by_key.items()}
        return {key: by_arm[selected].item() for key, by_arm in chances.items()}, {}
    powers = {
        key: test.confirmed_ahead(state, one).any(axis=0).mean() for key, one in by_key.items()
    }
    return powers, {key: math.sqrt(power * (1 - power) / DRAWS) for key, power in powers.items()}


def with_overrun(setup: Setup, stopped: Status) -> Finding:
    """For data that run past the look at which the trial had to end. That decision stands."""
    first = finding(setup, replace(stopped, overrun=None))
    if not _selected(stopped).any():
        return first
    second = finding(setup, _by_deletion(stopped))
    where = f"These data crossed the {first.decision} bound at look {stopped.look + 1} already"
    if first.decision == "futility":
        sequel = "That bound is binding, so the later data cannot make the trial positive."
        if not stopped.plan.tests[0].stopping.binding:
            sequel = "Enrolment ended there. If the trial went on, name its look with --look."
    else:
        verdict = "confirms" if second.decision == "efficacy" else "does not confirm"
        sequel = f"That decides the trial. The analysis with the overrun {verdict} the result."
    analyses = {
        key: {"decision": one.decision, **one.statistics}
        for key, one in (("at_stop", first), ("with_overrun", second))
    }
    later = (replace(one, title=f"With the overrun: {one.title}", note="") for one in second.tables)
    return replace(
        first,
        statistics={**first.statistics, **analyses},
        tables=[*first.tables, *later],
        warnings=[f"{where}. {sequel}", *first.warnings],
    )


def _by_deletion(stopped: Status) -> Status:
    """All the data take the place of the look that stopped (Whitehead, 1992), as the last look.

    If that was the selection, it stays as a look that only selects.
    """
    plan, held = stopped.plan, stopped.trial.held
    if not held:
        shown = stopped.trial.file.cut_of(0).went_on
        arms = _selected(stopped) if shown is None else shown[:, None]
        held = [stopped.held._replace(after=stopped.held.after.with_open(arms))]
    trial = replace(stopped.trial, held=held)
    size = test_in(plan).size_at(trial.everything, trial.state.arms).item()
    timing = replace(
        plan.timings[-1], count=max(round(size), plan.timings[len(held) - 1].count + 1)
    )
    looks = [*plan.looks[: len(held)], plan.looks[-1]._replace(timing=timing)]
    kept = [*range(len(held)), len(plan.looks) - 1]
    if stopped.look:
        numbers = [plan.numbers[look] if plan.numbers else look for look in kept]
        targets, protocol = [plan.targets[0].for_looks(kept)], plan.protocol or plan
        trial.plan = replace(plan, looks=looks, targets=targets, protocol=protocol, numbers=numbers)
    else:
        trial.plan = with_one_test(plan, looks)
    return Status(trial, trial.present())
