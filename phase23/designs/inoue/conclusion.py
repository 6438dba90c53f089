"""An analysis in words and tables."""

from collections.abc import Iterator, Mapping

from phase23.designs.inoue.close_calls import (
    RULES,
    Cuts,
    cutoffs_in_force,
)
from phase23.designs.inoue.description import PROBABILITIES
from phase23.designs.inoue.history import History
from phase23.designs.inoue.model import Ruling
from phase23.designs.inoue.monitor import DECISIONS, Occasion, Prediction
from phase23.designs.inoue.spec import InoueSpec
from phase23.designs.inoue.summaries import SampledProbability
from phase23.designs.inoue.timetable import Timetable
from phase23.protocol.exhibits import Table

_SENTENCES = {
    Ruling.CONTINUE: "Continue the trial: no rule is met.",
    Ruling.EXPAND: "Continue, and organize phase III: the rule for expanding is met.",
    Ruling.EFFICACY: "Stop and conclude that the experimental arm is superior: the efficacy "
    "rule, with its cutoff {efficacy:.4g}, is met.",
    Ruling.FUTILITY: "Stop: the futility rule, with its cutoff {futility:.4g}, is met.",
    Ruling.UNEXPANDED: "Stop for futility: phase II ends here, and the second predictive "
    "probability falls short of the {expand:.4g} needed to expand.",
    Ruling.INCONCLUSIVE: "End the trial without concluding superiority: this is the last look, "
    "and the efficacy cutoff {efficacy:.4g} is not reached.",
}


def conclusion(
    spec: InoueSpec, timetable: Timetable, decisive: Prediction | None, is_present: bool
) -> str:
    if decisive is None:
        return f"Continue the trial. {timetable.why_no_look()}"
    (first, second), (time, look, expanded_at) = decisive.shares, decisive.occasion
    cutoffs = cutoffs_in_force(spec, decisive.occasion, timetable.options)
    sentence = (
        f"{_SENTENCES[decisive.ruling].format(**cutoffs)} The predictive probabilities are "
        f"{first:.3f} if accrual stops now and {second:.3f} for the full trial."
    )
    if expanded_at is not None and timetable.options.expanded_at is None:
        sentence += f" By the rule, phase III was decided at time {expanded_at:g}."
    if is_present:
        return sentence
    way_out = "If the looks were held at other times, give those with --previous or --look."
    if decisive.ruling == Ruling.UNEXPANDED:
        way_out = "If phase III was organized, pass --expanded-at."
    return (
        f"The decision of look {look + 1} stands, on the data as they were at time {time:g}. "
        f"{sentence} {way_out}"
    )


def overruled(history: History) -> Iterator[str]:
    for look in history.overruled[:1]:
        yield (
            f"At time {look.occasion.now:g} the rule gives `{DECISIONS[look.ruling]}`. The "
            "analysis goes by --expanded-at."
        )


def main_table(
    occasion: Occasion, estimates: Mapping[str, SampledProbability], cutoffs: Cuts, decides: bool
) -> Table:
    rules = RULES["predictive_2"]
    rows = [
        (label, *estimate, *(cutoffs[r] if r in RULES.get(name, ()) else None for r in rules))
        for label, (name, estimate) in zip(PROBABILITIES, estimates.items(), strict=True)
    ]
    title = f"Look {occasion.look + 1}, at time {occasion.now:g}"
    return Table(
        title if decides else f"At time {occasion.now:g}, for information only",
        ("Probability", "Value", "Error", "Efficacy", "Futility", "Expand"),
        rows,
        decimals=(None, 4, 4, 3, 3, 3),
        note=f"Future data succeed if Pr(Δ > 0) then exceeds {cutoffs['superiority']:.4g}.",
    )


def earlier_table(history: History) -> Iterator[Table]:
    rows = [
        (look + 1, time, *shares.tolist(), draws, DECISIONS[ruling])
        for (time, look, _), shares, draws, ruling in history.looks
    ]
    if rows:
        columns = ("Look", "Time", "Predictive 1", "Predictive 2", "Draws", "Decision")
        note = (
            "Rebuilt from the data as they were then: at the planned times, unless --previous "
            "gives others. A clear decision takes fewer draws."
        )
        yield Table("Earlier looks", columns, rows, (None, None, 3, 3, None, None), note)
