"""A dose-ranging design in words and tables."""

from collections.abc import Iterator, Mapping

from phase23.designs.dose_ranging.plan import (
    DOSE_TEST_LEVEL,
    MIN_DF,
    MIN_PAIRS,
    POINTS,
    RangingPlan,
)
from phase23.designs.dose_ranging.scenario import true_target
from phase23.designs.dose_ranging.spec import Trial, Truth
from phase23.protocol.design import Estimates, Method
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.wording import and_list, time_span
from phase23.trial.binary import delay_in_words, look_sizes, looks_in_words

MAX_SCENARIOS_SHOWN = 6  # in a table by dose, or in a figure

AIMS = {"effect": "the effect at the target dose", "dose": "the target's dose level"}


def target_name(trial: Trial) -> str:
    return f"ED{100 * trial.target:g}"


def near_in_words(trial: Trial) -> str:
    """The end of a sentence that begins "The chosen dose is"."""
    levels = "one dose level" if trial.within == 1 else f"{trial.within} dose levels"
    return (f"within {levels} of " if trial.within else "") + f"the {target_name(trial)}"


def rules(plan: RangingPlan, time_unit: str | None) -> Iterator[str]:
    trial, parameters = plan.trial, plan.parameters
    yield (
        f"Dose ranging enrols up to {parameters.max_patients} patients on placebo and the doses "
        f"{and_list([f'{dose:g}' for dose in trial.doses[1:]])}. A {trial.benefit} outcome is "
        f"better. The target is the {target_name(trial)}: the lowest dose with at least "
        f"{100 * trial.target:g}% of the largest effect of any of them."
    )
    if trial.delay:
        yield delay_in_words(trial.delay, time_unit)
    if trial.readings:
        yield (
            f"Readings are taken {and_list([time_span(at, time_unit) for at in trial.readings])} "
            "after entry. While a patient's outcome is lacking, the latest reading stands in for "
            f"it, through its regression on the outcome, once {MIN_PAIRS} patients have both. "
            "A look sets a reading aside if, given the outcome, it depends on the dose: if the F "
            f"test of a trend, or that of any difference, has a p-value below {DOSE_TEST_LEVEL:g}."
        )
    yield from _interim_rules(plan)
    yield (
        f"The last look comes as patient {parameters.max_patients} enters. The confirmatory stage "
        f"starts if its predictive power is at least {plan.final_go:g}; otherwise the trial stops."
    )
    test = "t test" if trial.sigma is None else f"Z test, with σ = {trial.sigma:g},"
    yield (
        f"Without a pause, the confirmatory stage randomizes {parameters.confirmatory_patients} "
        "new patients to the chosen dose and as many to placebo. The dose is confirmed if a "
        f"two-sample {test} on these patients alone has a one-sided p-value of at most "
        f"{trial.alpha:g}."
    )


def _interim_rules(plan: RangingPlan) -> Iterator[str]:
    trial, parameters = plan.trial, plan.parameters
    looks = look_sizes(trial.looks, parameters.max_patients)
    yield (
        (f"An interim look takes place {looks_in_words(looks)}. " if looks else "")
        + "Each look fits a normal dynamic linear model of the mean outcome by dose. The chosen "
        f"dose is the posterior median of the {target_name(trial)}, and the predictive power is "
        "the posterior probability that a confirmatory stage on that dose would succeed."
    )
    smoothing = trial.smoothing
    spacing = "by their rank" if smoothing.spacing == "rank" else "by their amounts"
    yield (
        f"The model places the doses from 0 to 1 {spacing}. Over that range, the prior standard "
        f"deviation of its level is {smoothing.level:g} times the outcome's, and that of its slope "
        f"{smoothing.slope:g} times."
    )
    if smoothing.adapt:
        yield (
            "Each look loosens this prior as far as the data ask, by its marginal likelihood. It "
            "may double the level's standard deviation, at half the prior odds each time, and add "
            "any variance to the step from placebo to the lowest dose."
        )
    floor = f" Placebo gets at least {100 * trial.placebo_floor:g}% of the patients."
    floor *= bool(trial.placebo_floor)
    if trial.allocation == "equal" or not looks:
        yield f"Patients are allocated equally among the doses, in permuted blocks.{floor}"
    else:
        yield (
            f"Allocation is equal until a look can fit the model, which needs {MIN_DF} more "
            "outcomes than there are doses with an outcome. From then on, the patients up to the "
            "next look get, in random order, the doses that most reduce the posterior variance of "
            f"{AIMS[trial.allocation]}.{floor}"
        )
    least = parameters.min_patients
    look = f"An interim look with at least {least} patients" if least else "An interim look"
    if looks and parameters.futility:
        yield f"{look} stops the trial if the predictive power is below {parameters.futility:g}."
    if looks and parameters.go is not None:
        known = (
            f", and the chosen dose is {near_in_words(trial)} with a probability of at least "
            f"{parameters.certainty:g}"
        )
        yield (
            f"{look} starts the confirmatory stage if the predictive power is at least "
            f"{parameters.go:g}{known * bool(parameters.certainty)}."
        )


def caveats(plan: RangingPlan, method: Method) -> Iterator[str]:
    trial = plan.trial
    yield (
        "No patient of dose ranging enters the confirmatory test, not even one whose outcome came "
        "after the choice."
    )
    yield (
        "The certainty that the chosen dose is near the target is a posterior probability, not the "
        "share of trials in which it truly is. Where the curve has a long plateau, the chosen dose "
        "tends to be too high."
    )
    if trial.sigma is None:
        yield "The posterior takes the estimate of the outcome's variance as its true value."
    if trial.smoothing.adapt:
        yield "The posterior takes the estimated smoothing as known."
    if trial.readings:
        yield (
            "The longitudinal model takes its regressions as known, and assumes that a reading "
            "depends on the dose only through the outcome. A departure too small for its tests "
            "to find makes dose ranging choose less well."
        )
    yield "Outcomes are simulated as missing at random, and the test uses those that are obtained."
    if method == "reference":
        yield f"Each posterior is that of {trial.reference.draws} draws of a Gibbs sampler."
    else:
        yield f"The posterior of the target dose is computed from {POINTS} quasi-random curves."


def patients_by_dose(plan: RangingPlan, values: Mapping[str, float]) -> list[float]:
    return [values[f"patients_{level or 'placebo'}"] for level in range(plan.groups)]


def result_tables(
    plan: RangingPlan, truths: Mapping[str, Truth], estimates: Estimates
) -> list[Table]:
    trial, names = plan.trial, [name for name in estimates if name in truths]
    shown, doses = names[:MAX_SCENARIOS_SHOWN], [f"{dose:g}" for dose in trial.doses]
    levels = (true_target(plan, truths[name]) for name in shown)
    targets: list[Cell] = [None if level is None else doses[level] for level in levels]

    def table(title: str, metrics: Mapping[str, str], decimals: int, note: str) -> Table:
        rows: list[list[Cell]] = [
            [dose, *(estimates[name].get(metric) for name in shown)]
            for dose, metric in metrics.items()
        ]
        rows.append([f"True {target_name(trial)}", *targets])
        if len(shown) < len(names):
            note += f" Of the first {len(shown)} scenarios."
        return Table(title, ["Dose", *shown], rows, (None, *[decimals] * len(shown)), note)

    chosen = {dose: f"select_{level}" for level, dose in enumerate(doses) if level}
    given = {"Placebo": "patients_placebo"}
    given |= {dose: f"patients_{level}" for level, dose in enumerate(doses) if level}
    return [
        table("The chosen dose", chosen, 3, "The chance of going on to the confirmatory stage."),
        table("Patients by dose", given, 1, "The mean number in dose ranging."),
    ]
