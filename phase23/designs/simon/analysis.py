"""Simon's rule on real data, with inference that allows for the two stages."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from phase23.designs.simon.enumeration import (
    TwoStage,
    at_least,
    reject_probability,
    tail_probability,
)
from phase23.designs.simon.inference import (
    StageCount,
    estimates,
    with_first_stage,
    with_second_stage,
)
from phase23.designs.simon.nulls import Hypotheses
from phase23.designs.simon.stages import ObservedStages, possible_stages
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Decision, Finding, TrialData
from phase23.protocol.exhibits import Table
from phase23.trial.binary_history import order_of_entry, unknown_end

Statistics = dict[str, Any]


class _Verdict(NamedTuple):
    design: TwoStage  # as adjusted to the size of stage 1
    applied: TwoStage  # and to that of stage 2 as well
    decision: Decision
    sentence: str


def analyze(
    planned: TwoStage, hypotheses: Hypotheses, data: TrialData, options: AnalysisOptions
) -> Finding:
    stages, *others = possible_stages(planned, data, options)
    design, applied, decision, sentence = _verdict(planned, hypotheses, stages)
    if any(_verdict(planned, hypotheses, other).decision != decision for other in others):
        raise InputError(
            f"{data.source}: the decision depends on which patients were in stage 1, and the file "
            "leaves that open. Name their stages with --column stage=HEADER, or their exact times "
            f"with --column entry=HEADER. If the rows are in order, pass --previous {planned.n1}."
        )
    if stages.is_last and not (options.final or options.stage):
        _check_overrun(planned, hypotheses, stages, data, decision)

    first, seen, null = stages.first, _both(stages), hypotheses.null
    statistics: Statistics = {
        "patients": seen.known,
        "responses": seen.responses,
        "stage1_patients": first.known,
        "stage1_responses": first.responses,
        "rate": seen.responses / seen.known if seen.known else None,
        "naive_interval": _score_interval(seen),
    }
    if decision == "continue":
        tables = [_rate_table(statistics, null), _outlook(design, hypotheses, stages, statistics)]
    else:
        # A stop before stage 1 is complete ranks as a stop at the size that it has.
        stopped = design._replace(n1=first.known)
        statistics |= _inference(stopped, stages, null) if first.known else {}
        tables = [_rate_table(statistics, null)]
    tables = [_summary(applied, first, seen), *tables]
    warnings = [*_departures(planned, design, applied, stages, null), *stages.warnings]
    return Finding(
        decision, sentence, statistics, applied._asdict(), tables=tables, warnings=warnings
    )


def _both(stages: ObservedStages) -> StageCount:
    first, second = stages.first, stages.second
    return StageCount(first.known + second.known, first.responses + second.responses)


def _verdict(planned: TwoStage, hypotheses: Hypotheses, stages: ObservedStages) -> _Verdict:
    first = stages.first
    design = with_first_stage(planned, stages.n1, hypotheses.null, hypotheses.alpha)
    if not (stages.is_last and design.goes_on(first.responses)):
        return _Verdict(design, design, *_first_stage(design, first))
    applied = with_second_stage(design, first.responses, stages.second.known, hypotheses.null)
    return _Verdict(design, applied, *_final(applied, first, _both(stages)))


def _check_overrun(
    planned: TwoStage,
    hypotheses: Hypotheses,
    stages: ObservedStages,
    data: TrialData,
    decision: Decision,
) -> None:
    """Outcomes beyond the planned number must not undo a final analysis that may have been held."""
    values = data.columns["value"][order_of_entry(data)]
    extra = values[~np.isnan(values)][planned.n :]
    second = StageCount(
        stages.second.known - len(extra), stages.second.responses - int(extra.sum())
    )
    on_plan = _verdict(planned, hypotheses, stages._replace(second=second)).decision
    if on_plan != decision:
        raise unknown_end(data, planned.n, on_plan, decision)


def _first_stage(design: TwoStage, first: StageCount) -> tuple[Decision, str]:
    awaited = design.n1 - first.known
    tally = f"{first.responses} of {first.known} patients in stage 1 responded"
    if design.goes_on(first.responses):
        return "continue", f"Continue to {design.n} patients: {tally}, more than {design.r1}."
    if design.goes_on(first.responses + awaited):
        return "continue", f"Stage 1 is still open: {tally}, and {awaited} more are to come."
    reach = f"and more than {design.r1} of {design.n1} were needed"
    return "futility", f"Stop for futility: {tally}, {reach}."


def _final(design: TwoStage, first: StageCount, seen: StageCount) -> tuple[Decision, str]:
    tally = f"{seen.responses} of {seen.known} patients responded"
    if design.is_positive(first.responses, seen.responses):
        return "efficacy", f"The result is positive: {tally}, more than {design.r}."
    return "futility", f"The result is not positive: {tally}, not more than {design.r}."


def _summary(design: TwoStage, first: StageCount, seen: StageCount) -> Table:
    rows = [
        ("Stage 1", *first, design.r1 + 1, design.n1),
        ("Both stages", *seen, design.r + 1, design.n),
    ]
    return Table("Responses", ("", "Outcomes", "Responses", "Needed", "Out of"), rows)


def _score_interval(seen: StageCount) -> list[float] | None:
    from scipy.stats import binomtest

    if not seen.known:
        return None
    return [
        float(end) for end in binomtest(seen.responses, seen.known).proportion_ci(0.95, "wilson")
    ]


def _outlook(
    design: TwoStage, hypotheses: Hypotheses, stages: ObservedStages, statistics: Statistics
) -> Table:
    """Adds conditional power to the statistics."""
    first, second = stages.first, stages.second
    awaited, size = design.n1 - first.known, max(design.n - design.n1, second.known)
    firsts = first.responses + np.arange(awaited + 1)
    cutoffs = np.array(
        [with_second_stage(design, one, size, hypotheses.null).r for one in firsts.tolist()]
    )
    needed = cutoffs + 1 - firsts - second.responses
    cases = {
        "": statistics["rate"],
        "_alternative": hypotheses.alternative,
        "_null": hypotheses.null,
    }
    rows = []
    for suffix, rate in cases.items():
        if rate is not None:
            ends = tail_probability(needed, size - second.known, rate) * design.goes_on(firsts)
            power = min(float(-np.diff(at_least(awaited, rate)) @ ends), 1.0)
            statistics[f"conditional_power{suffix}"] = power
            rows.append((f"At the {suffix[1:] or 'estimate'}", rate, power))
    return Table("Conditional power", ("", "Response rate", "Power"), rows, (None, 3, 3))


def _inference(design: TwoStage, stages: ObservedStages, null: float) -> Statistics:
    """`p_value`, `low` and `high` repeat values under the names that other designs give them."""
    found = estimates(design, stages.first.responses, stages.second, null)
    return {
        "unbiased_rate": found.unbiased_rate,
        "low": found.low,
        "high": found.high,
        "p_value": found.p_value,
        "adjusted_p_value": found.p_value,
        "estimate": found.median_unbiased,
        "interval": [found.low, found.high],
    }


def _rate_table(statistics: Statistics, null: float) -> Table:
    rows = [("Observed", statistics["rate"], *(statistics["naive_interval"] or (None, None)))]
    note = "The observed rate has a 95% score interval, which ignores the two stages."
    if "estimate" in statistics:
        rows += [
            ("Median-unbiased", statistics["estimate"], *statistics["interval"]),
            ("Unbiased", statistics["unbiased_rate"], None, None),
            (f"One-sided p against {null:g}", statistics["p_value"], None, None),
        ]
        note += " The other rows allow for them, by the stagewise ordering."
    return Table("The response rate", ("", "Value", "From", "To"), rows, (None, 4, 4, 4), note)


def _departures(
    planned: TwoStage, design: TwoStage, applied: TwoStage, stages: ObservedStages, null: float
) -> Iterator[str]:
    """`design` allows for the size of stage 1, and `applied` for that of stage 2 as well."""
    if design.n1 != planned.n1:
        yield (
            f"Stage 1 has {design.n1} evaluable patients where {planned.n1} were planned. The rule "
            f"becomes {design.r1}/{design.n1}, {design.r}/{design.n}, with a type I error of "
            f"{reject_probability(design, null):.4f} at a rate of {null:g}."
        )
    if applied.n != design.n:
        yield (
            f"There are {applied.n} outcomes where {design.n} were planned. The cutoff {applied.r} "
            f"keeps the type I error, at a rate of {null:g}, that was left after stage 1. The "
            "p-value and the interval allow for the change, by Koyama and Chen's method."
        )
    awaited = design.n1 - stages.first.known
    if stages.second.known and not design.goes_on(stages.first.responses + awaited):
        yield "There are outcomes from stage 2, although stage 1 was not passed. They do not count."
