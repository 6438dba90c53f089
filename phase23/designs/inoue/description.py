"""The design in words, tables and figures."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from phase23.designs.inoue.setup import Cutoff, by_look, cutoffs_of, ends_of, plan_of
from phase23.designs.inoue.spec import FixedPi, InoueSpec, Logrank, times_of
from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import Method
from phase23.protocol.exhibits import Cell, Figure, Line, Mark, Table
from phase23.protocol.wording import and_list, per_time, time_span
from phase23.stats.arrays import Array
from phase23.trial.binary_outcomes import LOSS_CAVEAT, loses_outcomes

LOOK_COLUMNS = ("Time", "Patients", "Deaths", "Pr(Δ>0)", "Predictive 1", "Predictive 2", "Decision")
PROBABILITIES = ("Pr(Δ > 0) now", "Predictive 1 (stop accrual)", "Predictive 2 (full trial)")
DELTA = "Δ is the experimental arm's mean survival less the standard's."
_FIGURES = 4
_LOSSES = (
    "A patient who drops out is censored then, and one whose early outcome is missing is censored "
    "when it fell due. Neither is replaced. Future data have such losses at the rates seen so far "
    "on each arm."
)


def plain_name(name: str) -> str:
    """Of an outcome or a covariate."""
    return name.replace("_", " ")


def cutoffs_by_look(spec: InoueSpec) -> dict[str, list[float | None]]:
    """None where a cutoff plays no part."""
    parameters, looks = spec.parameters, len(spec.trial.looks.times)
    futility = np.zeros(0) if parameters.futility is None else by_look(parameters.futility, looks)
    values = {
        "superiority": by_look(parameters.superiority, looks),
        "efficacy": by_look(parameters.efficacy, looks),
        "futility": futility[:-1],
        "expand": by_look(parameters.expand, len(times_of(spec.trial.looks.phase2))),
    }
    return {
        name: [round(float(value), 12) for value in given] + [None] * (looks - len(given))
        for name, given in values.items()
    }


def derived(spec: InoueSpec) -> dict[str, Any]:
    return {"times": spec.trial.looks.times, **cutoffs_by_look(spec)}


def cutoff_table(spec: InoueSpec) -> Table:
    """Consecutive looks with the same cutoffs share a row."""
    plan = plan_of(spec.trial)
    cutoffs, shares = cutoffs_of(spec.trial, spec.parameters, plan), cutoffs_by_look(spec)

    def cells(look: int) -> tuple[Cell, ...]:
        return (
            shares["superiority"][look],
            f"≥ {cutoffs.efficacy[look]}",
            None if shares["futility"][look] is None else f"≤ {cutoffs.hope[look] - 1}",
            None if shares["expand"][look] is None else f"≥ {cutoffs.expand[look]}",
        )

    rows = []
    for same, group in groupby(range(len(plan.looks)), cells):
        looks = np.array(list(group))
        rows.append((_span(looks + 1), _span(plan.looks[looks]), *same))
    columns = ("Looks", "Times", "Superiority", "Efficacy", "Futility", "Expand")
    unit = f"Times are in {spec.time_unit}. " if spec.time_unit else ""
    note = f"{unit}The last three columns count the successes among {plan.draws} future data sets."
    return Table("Cutoffs by look", columns, rows, note=note)


def _span(values: Array) -> str:
    return f"{values[0]:g}" if len(values) == 1 else f"{values[0]:g} to {values[-1]:g}"


def _value(cutoff: Cutoff, looks: str = "looks") -> str:
    first, last = ends_of(cutoff)
    if first == last:
        return f"{first:g}"
    return f"a cutoff that moves in equal steps from {first:g} to {last:g} over the {looks}"


def _listed(times: Sequence[float]) -> str:
    return and_list(f"{time:g}" for time in times)


def rules(spec: InoueSpec) -> list[str]:
    trial, parameters, accrual = spec.trial, spec.parameters, spec.trial.accrual
    unit = spec.time_unit or "time units"
    which = {"both": "both predictive probabilities are", "either": "either of the two is"}
    strata = (
        f" within strata of {and_list(map(plain_name, trial.covariates))}"
        if trial.covariates
        else ""
    )
    futility = "There is no futility rule."
    if parameters.futility is not None:
        futility = (
            f"It stops for futility if {which[trial.rules.futility]} "
            f"at most {_value(parameters.futility)}."
        )
    unexpanded = "stops for futility" if trial.rules.unexpanded == "stop" else "expands regardless"
    plan, prior = plan_of(trial), trial.priors.lambda_
    arms = "equally between the standard and the experimental arm"
    if plan.ratio != (1, 1):
        arms = f"{plan.ratio[1]}:{plan.ratio[0]} to the experimental arm and the standard"
    outcomes = " or ".join(map(plain_name, trial.outcomes))
    delay = f"{time_span(accrual.organize, spec.time_unit)} after" if accrual.organize else "with"
    return [
        f"Up to {trial.max_patients} patients are randomized {arms}, in blocks of "
        f"{plan.block_size}{strata}. A patient's early outcome ({outcomes}) is "
        f"seen {time_span(trial.outcome_time, spec.time_unit)} after entry.",
        f"Each baseline death rate has a gamma prior of shape {prior.shape:.4g} and rate "
        f"{time_span(prior.rate, spec.time_unit)}.",
        *([_LOSSES] if any(map(loses_outcomes, spec.scenarios.values())) else []),
        f"The data are examined after {_listed(times_of(trial.looks.phase2))} {unit} (phase II) "
        f"and after {_listed(times_of(trial.looks.phase3))} {unit} (phase III).",
        "Future data count as a success if the posterior probability that the experimental arm has "
        f"the longer mean survival then exceeds {_value(parameters.superiority)}.",
        "Each look gives two predictive probabilities of success. The first is for stopping "
        f"accrual now and following the patients for {trial.follow_up:g} more {unit}. The second "
        f"is for enrolling all {trial.max_patients} and following them until "
        f"{trial.max_duration:g} {unit} from the start.",
        "The trial stops and concludes that the experimental arm is superior if "
        f"{which[trial.rules.efficacy]} at least {_value(parameters.efficacy)}. {futility} If the "
        "last look does not show superiority, the trial ends without that conclusion.",
        "At a phase II look that does not stop the trial, phase III is organized if the second "
        f"predictive probability is at least {_value(parameters.expand, 'phase II looks')}. "
        f"Accrual goes on, and {delay} that decision it changes from {accrual.phase2:g} to "
        f"{accrual.phase3:g} patients {per_time(spec.time_unit)}. A trial that has not met this "
        f"cutoff by the last phase II look {unexpanded}.",
    ]


def caveats(spec: InoueSpec, method: Method) -> list[str]:
    trial = spec.trial
    found = [
        f"Each predictive probability is a share of {trial.predictive_draws} simulated data sets. "
        "Their sampling noise is part of the simulated rule, so the operating characteristics are "
        "those of a trial monitored with that many draws."
    ]
    if method == "reference":
        found.append(
            f"Each posterior probability is a share of {trial.reference.draws} Gibbs draws. Few "
            "draws add noise, which changes the operating characteristics."
        )
    else:
        found.append(
            "Posterior probabilities near the superiority cutoff come from importance sampling, "
            "to a standard error of 0.001. A normal approximation settles those far from it."
        )
    if spec.parameters.futility is not None or trial.rules.unexpanded == "stop":
        found.append(
            "The error rates hold only if every stop for futility, or for not expanding, is obeyed."
        )
    if isinstance(trial.priors.pi, FixedPi):
        found.append("The model takes the outcome probabilities as known, and does not learn them.")
    if any(map(loses_outcomes, spec.scenarios.values())):
        found.append(LOSS_CAVEAT)
    if any(truth.weibull_shape != 1 for truth in spec.scenarios.values()):
        found.append("The analysis assumes constant hazards, also where the truth is Weibull.")
    if any(isinstance(one, Logrank) for one in spec.comparators.values()):
        found.append(
            "A log-rank comparator is two-sided, but its type I error and power count only "
            "conclusions in favour of the experimental arm."
        )
    return found


def figures(spec: InoueSpec, examples: Mapping[str, Sequence[ExampleTrial]]) -> list[Figure]:
    """The longest example of a scenario, as in the paper's Figure 4, spread over the scenarios."""
    longest = [
        (name, max(trials, key=lambda trial: len(trial.looks.rows)))
        for name, trials in examples.items()
        if trials
    ]
    spots = np.unique(np.linspace(0, len(longest) - 1, min(len(longest), _FIGURES)).round())
    return [_path_figure(spec, *longest[int(spot)]) for spot in spots]


def _path_figure(spec: InoueSpec, scenario: str, example: ExampleTrial) -> Figure:
    times, _, _, *probabilities, decisions = zip(*example.looks.rows, strict=True)
    marks: list[Mark] = [
        Line(np.array(times), np.array(values), label, markers=True)
        for values, label in zip(probabilities, PROBABILITIES, strict=True)
    ]
    for name in ("efficacy", "futility"):
        values = np.array(cutoffs_by_look(spec)[name][: len(times)], float)
        if not np.isnan(values).all():
            marks.append(Line(np.array(times), values, f"{name.capitalize()} cutoff"))
    expansion = ""
    if "expand" in decisions:
        expansion = f"expands at {time_span(times[decisions.index('expand')], spec.time_unit)} and "
    result = "positive" if example.decision == "efficacy" else "negative"
    return Figure(
        f"Probabilities along an example trial under {scenario}",
        f"Time ({spec.time_unit})" if spec.time_unit else "Time",
        "Probability",
        marks,
        caption=(
            f"This is the longest of the scenario's example trials. It {expansion}ends with a "
            f"{result} result at {time_span(times[-1], spec.time_unit)}. {DELTA} The cutoffs apply "
            "to the predictive probabilities."
        ),
        y_range=(-0.02, 1.02),
    )
