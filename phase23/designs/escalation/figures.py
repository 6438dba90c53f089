"""The escalation design's figures."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.rules import Crm
from phase23.designs.escalation.spec import Truth
from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import Estimates
from phase23.protocol.exhibits import Figure, Level, Line, Mark, Points, Region
from phase23.stats.arrays import Bools, Floats, Ints

MAX_LINES = 6
DOSE_AXIS, TOXICITY_AXIS = "Dose level", "Probability of a toxicity"


def scenario_figures(
    plan: EscalationPlan, truths: Mapping[str, Truth], estimates: Estimates
) -> Iterator[Figure]:
    names, levels = list(estimates)[:MAX_LINES], range(1, plan.policy.doses + 1)
    more = f" The first {len(names)} scenarios are shown." if len(names) < len(estimates) else ""
    marks: list[Mark] = [Line(levels, truths[name].toxicity, name, markers=True) for name in names]
    caption = "The true toxicity of each dose." + more
    if isinstance(rule := plan.policy.rule, Crm):
        skeleton = rule.model.skeleton
        caption += " The skeleton is the model's prior guess"
        if alike := [name for name in names if np.allclose(truths[name].toxicity, skeleton)]:
            caption += f", and is the same as scenario {alike[0]}."
        else:
            caption += "."
            marks.append(Line(levels, skeleton, "skeleton"))
    marks.append(Level(plan.target, "target"))
    yield Figure("The scenarios", DOSE_AXIS, TOXICITY_AXIS, marks, caption, y_range=(0, 1.02))

    for metric, title, axis, caption in (
        ("select", "The dose selected", "Probability", "Trials that select none make up the rest."),
        ("patients", "Where patients are treated", "Patients", "The expected number on each dose."),
    ):
        values = {name: [estimates[name][f"{metric}_{at}"] for at in levels] for name in names}
        lines = [Line(levels, one, name, markers=True) for name, one in values.items()]
        top = 1.05 * max(map(max, values.values())) or 1
        yield Figure(title, DOSE_AXIS, axis, lines, caption + more, y_range=(0, top))


def example_figures(
    plan: EscalationPlan, amounts: Sequence[float], examples: Mapping[str, Sequence[ExampleTrial]]
) -> Iterator[Figure]:
    for name, trials in examples.items():
        for trial in trials[:1]:
            dose = np.searchsorted(amounts, trial.patients["dose"])
            toxic = trial.patients["toxicity"] == 1
            pending = ~toxic & (trial.patients.get("time", np.inf) < plan.window)
            yield course(f"Scenario {name}, trial 1", plan.policy.doses, dose, toxic, pending)


def course(title: str, doses: int, dose: Ints, toxic: Bools, pending: Bools) -> Figure:
    """One trial, patient by patient."""
    order, level = np.arange(1, len(dose) + 1), dose + 1
    kinds = {"no toxicity": ~toxic & ~pending, "toxicity": toxic, "pending": pending}
    marks = [
        Points(order[one], level[one], label * bool(one.any())) for label, one in kinds.items()
    ]
    caption = "Each patient's dose and outcome."
    extent = (0.5, doses + 0.5)
    return Figure(title, "Patient, in order of entry", DOSE_AXIS, marks, caption, y_range=extent)


def estimated_curve(
    target: float, estimates: Floats, intervals: Floats, observed: Floats, caption: str
) -> Figure:
    levels, has = np.arange(1, len(estimates) + 1), ~np.isnan(intervals[:, 0])
    outline = np.append(intervals[has, 0], intervals[has, 1][::-1])
    marks: list[Mark] = [
        Region(np.append(levels[has], levels[has][::-1]), outline, "95% interval"),
        Line(levels, estimates, "estimate"),
        Points(levels, observed, "observed rate"),
        Level(target, "target"),
    ]
    return Figure(
        "Toxicity by dose", DOSE_AXIS, TOXICITY_AXIS, marks, caption, y_range=(-0.03, 1.03)
    )
