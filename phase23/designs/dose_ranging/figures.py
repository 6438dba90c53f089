"""The figures of a dose-ranging design."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from phase23.designs.dose_ranging.description import (
    MAX_SCENARIOS_SHOWN,
    patients_by_dose,
    target_name,
)
from phase23.designs.dose_ranging.history import RangingLook, RangingPatients
from phase23.designs.dose_ranging.plan import RangingPlan
from phase23.designs.dose_ranging.scenario import differences, true_target
from phase23.designs.dose_ranging.spec import Truth
from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import Estimates
from phase23.protocol.exhibits import Figure, Level, Line, Mark, Points, Region

EXAMPLES_SHOWN = 2
_Z_95 = float(ndtri(0.975))


def report_figures(
    plan: RangingPlan,
    truths: Mapping[str, Truth],
    estimates: Estimates,
    examples: Mapping[str, Sequence[ExampleTrial]],
) -> Iterator[Figure]:
    doses, names = plan.trial.doses, [name for name in estimates if name in truths]
    shown = names[:MAX_SCENARIOS_SHOWN]
    yield _true_curves(plan, {name: truths[name] for name in shown})
    lines = [Line(doses, patients_by_dose(plan, estimates[name]), name, True) for name in shown]
    caption = "In dose ranging. Dose 0 is placebo."
    yield Figure("Patients by dose", "Dose", "Expected patients", lines, caption)
    levels = range(1, plan.groups)
    lines = [
        Line(doses[1:], [estimates[name][f"select_{level}"] for level in levels], name, True)
        for name in shown
    ]
    caption = "The chance that each dose goes on to the confirmatory stage."
    yield Figure("The chosen dose", "Dose", "Probability", lines, caption)
    for name in [name for name in names if examples.get(name)][:EXAMPLES_SHOWN]:
        history = _history(plan, examples[name][0])
        looks = [look for look in history.planned_looks() if look.is_fitted]
        if looks:
            truth = Line(doses, differences(plan.trial, truths[name]), "Truth")
            yield fitted_curve(looks[-1], f"An example trial's curve: {name}", truth)
        if len(looks) > 1:
            yield _path(looks, f"An example trial's looks: {name}")


def _true_curves(plan: RangingPlan, truths: Mapping[str, Truth]) -> Figure:
    doses = plan.trial.doses
    curves = {name: differences(plan.trial, truth) for name, truth in truths.items()}
    marks: list[Mark] = [Line(doses, curve, name) for name, curve in curves.items()]
    targets = [
        (doses[level], curves[name][level])
        for name, truth in truths.items()
        if (level := true_target(plan, truth))
    ]
    if targets:
        x, y = np.array(targets).T
        marks.append(Points(x, y, target_name(plan.trial)))
    return Figure("The true dose-response curves", "Dose", "Difference from placebo", marks)


def _history(plan: RangingPlan, example: ExampleTrial) -> RangingPatients:
    ranging = example.patients["stage"] == 1
    columns = {name: values[ranging] for name, values in example.patients.items()}
    return RangingPatients(plan, np.searchsorted(plan.trial.doses, columns["arm"]), columns)


def fitted_curve(look: RangingLook, title: str, *others: Mark) -> Figure:
    doses, totals = np.array(look.plan.trial.doses), look.totals
    mean, reach = look.differences, _Z_95 * look.difference_sds
    seen = totals.weight[0] > 0
    observed = look.plan.sign * totals.total[0, seen] / totals.weight[0, seen]
    observed += look.history.origins[-1] - look.placebo_mean
    outline = np.append(doses, doses[::-1]), np.append(mean - reach, (mean + reach)[::-1])
    marks = [
        Region(*outline, "95% interval"),
        Line(doses, mean, "Posterior mean"),
        Points(doses[seen], observed, "Observed", [str(size) for size in look.given[seen]]),
        *others,
    ]
    caption = (
        f"At {look.count} patients, with {doses[look.chosen or 0]:g} as the chosen dose. A point "
        "is a dose's mean, with the readings that stand in, less the posterior mean of placebo. "
        "Beside it is the number of patients."
    )
    return Figure(title, "Dose", "Difference from placebo", marks, caption)


def _path(looks: Sequence[RangingLook], title: str) -> Figure:
    parameters, sizes = looks[0].plan.parameters, [look.count for look in looks]
    marks: list[Mark] = [
        Line(sizes, [look.predictive_power for look in looks], "Predictive power", True),
        Line(sizes, [look.certainty for look in looks], "Certainty", True),
    ]
    cutoffs = {"Futility": parameters.futility, "Go": parameters.go}
    marks += [Level(cutoff, name) for name, cutoff in cutoffs.items() if cutoff]
    caption = "Futility and Go are the cutoffs of the predictive power at an interim look."
    if parameters.go and parameters.certainty:
        caption += f" A go at such a look also needs a certainty of {parameters.certainty:g}."
    caption += f" The last look needs only a predictive power of {looks[0].plan.final_go:g}."
    ranges = (0, 1.02 * parameters.max_patients), (0, 1.02)
    return Figure(title, "Patients enrolled", "Probability", marks, caption, *ranges)
