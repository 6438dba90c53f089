"""A real trial's blinded review. It shows nothing that compares the arms, and so needs none."""

import math
from dataclasses import replace

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Finding, TrialData
from phase23.trial.interim import cautions
from phase23.trial.interim.current_look import current_look, planned_progress
from phase23.trial.interim.real_trial import RealTrial
from phase23.trial.interim.status import Status
from phase23.trial.plan import Plan
from phase23.trial.real_data import OFF_PLAN

_FAR_BEYOND = 1.25  # times the review's count: such data may well be those of a later look


def status_without_arms(
    plan: Plan, data: TrialData, options: AnalysisOptions
) -> Status | RealTrial:
    """At the review; or the trial, if that is not yet due."""
    (place,) = (place for place in plan.places if place.rule.is_blinded)
    only = (
        f"{data.source} has no column `arm`, and so serves only the blinded review at look "
        f"`{place.name}`"
    )
    name_it = "--column arm=HEADER names the column."
    if options.final or options.interim or options.look not in (None, place.look + 1):
        raise InputError(f"{only}. {name_it}")
    labelled = replace(data, labels=["control", *map(str, plan.arm_names)])
    current = current_look(plan, labelled, replace(options, look=place.look + 1), {})
    trial, timing = current.trial, current.trial.step.timing
    done = trial.file.progress(timing, trial.everything) / planned_progress(plan, timing)
    if not options.look and done > _FAR_BEYOND:
        raise InputError(
            f"{only}, which its data are far beyond. To hold the review on them, pass --look "
            f"{place.look + 1}. For a later look, {name_it}"
        )
    if not options.look and done < 1 - OFF_PLAN:
        return trial
    return Status(trial, trial.present(current.until))


def review(status: Status) -> Finding:
    ((place, before, after),) = status.rules
    rule, last, names = place.rule, status.plan.timings[-1], status.trial.file.names
    count = np.ravel(after.last_count).item()
    found = rule.findings(place, before).items()
    statistics = {
        "look": status.look + 1,
        "look_name": place.name,
        **{key: None if math.isnan(value) else value for key, value in found},
        "last_count": count or None,
    }
    size = f"{count} {last.unit_words}" if count else f"the planned {last.in_words(None)}"
    warnings = [*cautions.of_earlier_looks(status.trial), *cautions.off_plan(status)]
    return Finding(
        status.decision,
        f"By the blinded review, go on to {size}.",
        statistics,
        {},
        tables=list(rule.tables(place, before, after, names)),
        notes=list(dict.fromkeys(status.trial.notes)),
        warnings=[*warnings, *rule.doubts(place, before)],
    )
