"""A calibration from end to end: the search, the scenarios that it left out, the nearby nulls."""

from dataclasses import replace
from typing import NamedTuple

from phase23.evaluation.characteristics import characterize, methods_for
from phase23.evaluation.claims import Observed
from phase23.evaluation.judgement import Examination, Judgement
from phase23.evaluation.partial_nulls import PartialNulls, searches_sizes_alone
from phase23.evaluation.probes import Probe, probe_nearby_nulls
from phase23.evaluation.type_one import is_proven
from phase23.protocol.design import AnyDesign, Method
from phase23.protocol.goal import SearchProblem
from phase23.results.result import SearchResult
from phase23.running.evaluate import Evaluator
from phase23.running.runner import Runner
from phase23.search.calibrator import Calibrator


class Calibration(NamedTuple):
    examination: Examination  # of the design found
    judgement: Judgement  # of all its scenarios
    search: SearchResult
    nulls: PartialNulls  # that were judged
    nearby: list[Observed]  # where a type I error is broken next to the listed nulls
    warnings: list[str]


def calibrate_in_full(
    problem: SearchProblem[AnyDesign], start: AnyDesign, runner: Runner, asked: Method | None
) -> Calibration:
    """A search keeps a margin, which a design right at a proven level could never have.

    So partial nulls that a proof covers are not aimed at, but judged once the design is found.
    """
    nulls = PartialNulls.of(start, problem.goal.limits)
    aimed = nulls.unproven_in(problem)
    evaluator = Evaluator(runner, nulls.added_to(start).spec)
    found = Calibrator(problem, start, evaluator, asked, aimed).run()

    design = found.examination.design
    if not found.judgement.met:
        nulls = aimed
    elif searches_sizes_alone(problem, start):
        nulls = nulls.where(lambda one: one in aimed.origins or not is_proven(design, one))
    examination, judgement = _with_the_rest(found.examination, found.judgement, nulls, asked)

    probes = _probes(examination, judgement, asked) if judgement.met else []
    nearby = [observed for probe in probes for observed in probe.observed]
    warnings = [*found.warnings, *(probe.warning for probe in probes)]
    return Calibration(examination, judgement, found.search, nulls, nearby, warnings)


def _with_the_rest(
    examination: Examination, judgement: Judgement, nulls: PartialNulls, asked: Method | None
) -> tuple[Examination, Judgement]:
    design, extended = examination.design, nulls.added_to(examination.design)
    names = [name for name in extended.spec.scenarios if name not in examination.methods]
    limits = [one for one in nulls.limits if one not in examination.stated]
    methods = methods_for(extended, asked, names, limits)
    checked = bool(limits) and not asked
    rest, more = characterize(
        examination.evaluator, design, limits, methods, checked, "Other scenarios"
    )
    whole = replace(
        examination,
        stated=[*examination.stated, *limits],
        methods={**examination.methods, **methods},
        checks=examination.checks | rest.checks,
    )
    return whole, judgement.with_others(more)


def _probes(examination: Examination, judgement: Judgement, asked: Method | None) -> list[Probe]:
    design = examination.design
    listed = design.spec.scenarios
    verdicts = [one for one in judgement.verdicts if one.scenario in listed]
    summaries = judgement.by_scenario(listed)
    return list(
        probe_nearby_nulls(examination.evaluator, design, verdicts, summaries, asked != "exact")
    )
