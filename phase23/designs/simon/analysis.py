"""Simon's rule on real data, with inference that allows for the two stages."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from phase23.designs.simon.enumeration import TwoStage, at_least, estimates, tail_probability
from phase23.errors import InputError
from phase23.protocol.data import Decision, Finding, TrialData
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats


class Count(NamedTuple):
    known: int
    responses: int


class Rates(NamedTuple):
    null: float
    alternative: float


def goes_on(design: TwoStage, first: Any) -> Any:
    """From the responses in stage 1, of one trial or of many."""
    return first > design.r1


def is_positive(design: TwoStage, first: Any, total: Any) -> Any:
    return goes_on(design, first) & (total > design.r)


def analyze(design: TwoStage, rates: Rates, data: TrialData, stage: int | None) -> Finding:
    if stage not in (None, 1, 2):
        raise InputError(f"--stage {stage}: Simon's design has stages 1 and 2.")
    values = data.columns["value"]
    if "entry" in data.columns:
        values = values[np.argsort(data.columns["entry"], kind="stable")]
    first, seen = _count(values[: design.n1]), _count(values)
    passed = goes_on(design, first.responses)
    if stage == 2 and seen.known <= design.n1:
        raise InputError(f"--stage 2 needs more than the {design.n1} outcomes of stage 1.")
    final = passed and stage != 1 and (stage == 2 or seen.known >= design.n)
    held = _as_held(design, rates.null, first, seen) if final else design
    decision, sentence = _final(held, first, seen) if final else _first_stage(design, first)

    statistics: dict[str, Any] = {
        "patients": seen.known,
        "responses": seen.responses,
        "stage1_responses": first.responses,
        "rate": seen.responses / seen.known if seen.known else None,
    }
    tables = [_summary(held, first, seen)]
    if decision == "continue":
        tables.append(_outlook(design, rates, values, statistics))
    elif first.known == design.n1:
        responses = seen.responses if passed else first.responses
        tables.append(_inference(held, rates.null, responses, statistics))
    warnings = list(_departures(design, held, first, seen))
    notes = []
    if len(values) > design.n1 and "entry" not in data.columns:
        notes.append(f"Without an `entry` column, the first {design.n1} rows are stage 1.")
    return Finding(decision, sentence, statistics, held._asdict(), {}, tables, notes, warnings)


def _count(values: Floats) -> Count:
    return Count(int(np.count_nonzero(~np.isnan(values))), int(np.count_nonzero(values == 1)))


def _as_held(design: TwoStage, null: float, first: Count, seen: Count) -> TwoStage:
    """The cutoff for another size of stage 2, which keeps the conditional type I error.

    This is the method of Koyama and Chen (2008).
    """
    if seen.known == design.n:
        return design
    allowed = tail_probability(design.r + 1 - first.responses, design.n - first.known, null)
    tails = at_least(seen.known - first.known, null)
    needed = int(np.argmax(tails <= allowed * (1 + 1e-12)))
    return design._replace(n=seen.known, r=first.responses + needed - 1)


def _first_stage(design: TwoStage, first: Count) -> tuple[Decision, str]:
    awaited = design.n1 - first.known
    tally = f"{first.responses} of {first.known} patients in stage 1 responded"
    if goes_on(design, first.responses):
        return "continue", f"Continue to {design.n} patients: {tally}, more than {design.r1}."
    if goes_on(design, first.responses + awaited):
        return "continue", f"Stage 1 is still open: {tally}, and {awaited} more are to come."
    reach = f"and more than {design.r1} of {design.n1} were needed"
    return "futility", f"Stop for futility: {tally}, {reach}."


def _final(design: TwoStage, first: Count, seen: Count) -> tuple[Decision, str]:
    tally = f"{seen.responses} of {seen.known} patients responded"
    if is_positive(design, first.responses, seen.responses):
        return "efficacy", f"The result is positive: {tally}, more than {design.r}."
    return "futility", f"The result is not positive: {tally}, not more than {design.r}."


def _summary(design: TwoStage, first: Count, seen: Count) -> Table:
    rows = [
        ("Stage 1", *first, design.r1 + 1, design.n1),
        ("Both stages", *seen, design.r + 1, design.n),
    ]
    return Table("Responses", ("", "Outcomes", "Responses", "Needed", "Out of"), rows)


def _outlook(design: TwoStage, rates: Rates, values: Floats, statistics: dict[str, Any]) -> Table:
    """Adds conditional power to the statistics."""
    first, second = _count(values[: design.n1]), _count(values[design.n1 : design.n])
    awaited = design.n1 - first.known
    cases = {"": statistics["rate"], "_alternative": rates.alternative, "_null": rates.null}
    rows = []
    for suffix, rate in cases.items():
        if rate is not None:
            chances = -np.diff(at_least(awaited, rate))
            firsts = first.responses + np.arange(awaited + 1)
            rest = design.n - design.n1 - second.known
            ends = tail_probability(design.r + 1 - second.responses - firsts, rest, rate)
            power = min(float(chances @ (ends * goes_on(design, firsts))), 1.0)
            statistics[f"conditional_power{suffix}"] = power
            rows.append((f"At the {suffix[1:] or 'estimate'}", rate, power))
    return Table("Conditional power", ("", "Response rate", "Power"), rows, (None, 3, 3))


def _inference(design: TwoStage, null: float, responses: int, statistics: dict[str, Any]) -> Table:
    """Adds the adjusted estimate, its interval and the p-value to the statistics."""
    found = estimates(design, responses, null)
    statistics |= found._asdict()
    rows = [
        ("Unbiased estimate", found.unbiased_rate),
        ("95% interval, from", found.low),
        ("95% interval, to", found.high),
        (f"One-sided p against {null:g}", found.p_value),
    ]
    note = "These allow for the stop after stage 1, by the stagewise ordering."
    return Table("The response rate", ("", "Value"), rows, note=note)


def _departures(design: TwoStage, held: TwoStage, first: Count, seen: Count) -> Iterator[str]:
    if held.n != design.n:
        yield (
            f"There are {held.n} outcomes where {design.n} were planned. The cutoff {held.r} keeps "
            "the type I error that the plan had left after stage 1, and the p-value may disagree."
        )
    if seen.known > first.known == design.n1 and not goes_on(design, first.responses):
        yield "There are outcomes from stage 2, although stage 1 was not passed. They do not count."
