"""What a calibration searched, and what its constraints cost."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from phase23.output import search as found
from phase23.output import tables
from phase23.output.cells import Printed, number
from phase23.output.report.content import Piece
from phase23.output.report.wording import Wording, capitalized, with_unit
from phase23.protocol.exhibits import Bars, Cell, Figure, Table
from phase23.results.result import Price, SearchResult

UNSEEN_ERROR = 5e-5  # a share of a value that its four digits cannot show


def calibration(words: Wording) -> Iterator[Piece]:
    search, objective = words.result.search, words.result.objective
    if search is None or objective is None:
        return
    shows = objective.se > UNSEEN_ERROR * abs(objective.value)
    error = f", with a standard error of {objective.se:.2g}" if shows else ""
    weights = tables.objective_weights(words.result, "×")
    where = (
        f", weighted {weights}"
        if len(objective.weights) > 1
        else f" in scenario {weights.removeprefix('1 × ')}"
    )
    yield (
        f"The aim was to {objective.sense} the {words.metric(objective.metric)}{where}. For the "
        f"design found it is {number(objective.value)}{error}."
    )
    yield _searched(words, search)
    yield from found.conflicts(search)
    if (cost := search.monte_carlo) and objective.value:
        yield (
            "The design keeps its limits by a margin, so that simulation can confirm it. By the "
            "search's estimate, Monte Carlo error has cost "
            f"{100 * cost.cost / abs(objective.value):.1f}% in the "
            f"{words.metric(objective.metric)}."
        )
    if search.trials:
        yield _confirmations(words, search)
    if search.prices:
        yield from _prices(words, search, objective.metric, objective.sense == "maximize")
    elif search.trials and words.result.constraints and words.result.met:
        yield "The search gave no estimate of what a laxer limit would save."


def _confirmations(words: Wording, search: SearchResult) -> Piece:
    if len(search.attempts) == 1:
        return "The design found was then run on fresh trials, which this report gives."
    rows: list[list[Cell]] = [
        [
            count,
            *one.values.values(),
            Printed(f"{one.trials:,}", one.trials),
            "met" if one.met else "not met",
        ]
        for count, one in enumerate(search.attempts, 1)
    ]
    labels = (_label(words, name) for name in search.values)
    note = "Each try has its own fresh trials. This report gives those of the last."
    return Table("Confirmations", ["Try", *labels, "Trials", "Constraints"], rows, note=note)


def _label(words: Wording, name: str) -> str:
    return capitalized(words.synopsis.parameter_label(name) or "") or name


def _searched(words: Wording, search: SearchResult) -> Table:
    note = f"The search tried {search.evaluated:,} candidates"
    note += f" on {search.trials:,} simulated trials." if search.trials else "."
    if {one.step for one in search.candidates} == {"shortlist"}:
        note = "The search was exhaustive."
    return replace(found.values_found(words.result, search, partial(_label, words)), note=note)


def _prices(words: Wording, search: SearchResult, metric: str, maximize: bool) -> Iterator[Piece]:
    prices = search.prices
    names = [_constraint(words, one) for one in prices]
    gains = [one.change if maximize else -one.change for one in prices]
    heading = with_unit(
        f"{'gain' if maximize else 'saving'} in {words.metric(metric)}", words.unit(metric)
    )
    bars = [
        f"{name}: {one.relaxed:g} in place of {one.limit:g}"
        for name, one in zip(names, prices, strict=True)
    ]
    caption = (
        "What a slightly laxer limit would bring, with the design searched anew and the other "
        "limits kept."
    )
    marks = [Bars(bars, gains, horizontal=True)]
    yield Figure("The price of each binding constraint", heading, "", marks, caption)
    rows: list[list[Cell]] = [
        [name, ", ".join(one.scenarios), one.limit, one.relaxed, Printed(f"{gain:.3g}", gain)]
        for name, one, gain in zip(names, prices, gains, strict=True)
    ]
    note = (
        "These are the search's estimates, not confirmed on fresh trials. " if search.trials else ""
    )
    note += "For a limit that is not listed, the parameters searched offered nothing to gain."
    columns = ["Constraint", "Scenarios", "Limit", "Laxer limit", heading]
    yield Table("The binding constraints", columns, rows, note=note)


def _constraint(words: Wording, price: Price) -> str:
    labels = {words.metric_over(price.metric, name) for name in price.scenarios}
    return capitalized(labels.pop() if len(labels) == 1 else words.metric(price.metric))
