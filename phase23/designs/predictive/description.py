"""A predictive design in words, tables and figures."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from phase23.designs.predictive.enumeration import Enumeration
from phase23.designs.predictive.examples import LOOK_COLUMNS
from phase23.designs.predictive.monitor import Monitor
from phase23.protocol.data import ExampleTrial
from phase23.protocol.exhibits import Figure, Level, Line, Mark, Table
from phase23.stats.arrays import Bools
from phase23.stats.response import mean_and_sd
from phase23.trial.binary import HierarchicalPrior, History, delay_in_words, looks_in_words


def rules(monitor: Monitor, time_unit: str | None) -> Iterator[str]:
    trial, parameters = monitor.trial, monitor.parameters
    if trial.standard:
        yield (
            f"The trial plans {parameters.n} patients on one arm. Superiority means a response "
            f"rate above {trial.standard:g}."
        )
    else:
        control, arm = monitor.split(parameters.n)
        yield (
            f"The trial plans {arm} patients on the experimental arm and {control} on the control. "
            "Superiority means a higher response rate than the control's."
        )
        yield f"The prior for the control's response rate is {trial.priors.control}."
    yield f"The prior for the experimental response rate is {trial.priors.experimental}."
    if trial.delay:
        yield (
            f"{delay_in_words(trial.delay, time_unit)} Accrual never pauses, and pending outcomes "
            "are predicted like those of patients yet to come."
        )
    yield from _interim_rules(monitor)
    if trial.extraim:
        times = "once" if monitor.extensions == 1 else f"up to {monitor.extensions} times"
        yield (
            f"As the last patient enrols, accrual is extended if the predictive probability of "
            f"success is below {parameters.predictive_power:g} and a larger trial would reach it. "
            f"The new size is the least that does, in steps of {monitor.sizes.step} up to "
            f"{monitor.sizes[-1]}. This can happen {times}."
        )
    if parameters.alpha is None:
        test = f"the posterior probability of superiority is at least {parameters.superiority:g}"
    else:
        name = "exact binomial" if trial.standard else "pooled z"
        test = f"the one-sided p-value of the {name} test is at most {parameters.alpha:g}"
    yield f"At the final analysis, when no outcome is pending, the trial succeeds if {test}."


def _interim_rules(monitor: Monitor) -> Iterator[str]:
    parameters = monitor.parameters
    if not monitor.looks:
        return
    probability = "the posterior probability of superiority"
    if monitor.trial.monitor == "predictive":
        probability = f"the predictive probability of success with {parameters.n} patients"
    yield f"An interim look takes place {looks_in_words(monitor.looks)}. It finds {probability}."
    if parameters.efficacy:
        yield f"The trial stops for efficacy if that is at least {parameters.efficacy:g}."
    if parameters.futility:
        yield f"The trial stops for futility if that is below {parameters.futility:g}."


def caveats(monitor: Monitor) -> Iterator[str]:
    trial = monitor.trial
    if monitor.looks and monitor.parameters.futility:
        yield "The error rates hold only if the futility rule is obeyed."
    if monitor.looks and trial.delay:
        yield "A stop at an interim look stands, whatever the outcomes that were still pending."
    if not trial.standard:
        yield (
            "The calculations allot patients to the arms in a fixed rotation. Permuted blocks of "
            f"{monitor.block} give the same results wherever an analysis sees whole blocks."
        )
    if any(isinstance(prior, History) for _, prior in trial.priors):
        yield "The priors borrow from earlier studies. Where those mislead, the error rates rise."


def bounds(enumeration: Enumeration) -> dict[str, list[int | None]]:
    """A single arm's rules in numbers of successes, one item a look with the final analysis."""
    monitor = enumeration.monitor
    planned, final = monitor.parameters.n, monitor.succeeds((0, monitor.parameters.n))
    known = [enumeration.known_counts(size).samples[1].patients for size in monitor.looks]
    return {
        "known": [*known, planned],
        "upper": [
            _edge(each, 0) for each in (*(look.efficacy for look in enumeration.looks), final)
        ],
        "lower": [
            _edge(each, -1) for each in (*(look.futility for look in enumeration.looks), ~final)
        ],
    }


def _edge(region: Bools, which: int) -> int | None:
    return int(np.flatnonzero(region)[which]) if region.any() else None


def derived(enumeration: Enumeration) -> dict[str, Any]:
    monitor = enumeration.monitor
    values: dict[str, Any] = {"looks": [*monitor.looks, monitor.parameters.n]}
    values["prior_mean"], values["prior_sd"] = mean_and_sd(monitor.priors[1])
    if monitor.trial.standard:
        return values | bounds(enumeration)
    values["prior_mean_control"], values["prior_sd_control"] = mean_and_sd(monitor.priors[0])
    return values


def tables(enumeration: Enumeration, has_losses: bool) -> Iterator[Table]:
    monitor = enumeration.monitor
    if monitor.trial.standard:
        columns = ([*monitor.looks, monitor.parameters.n], *bounds(enumeration).values())
        notes = ["Each bound is a number of responses among the outcomes known."]
        if monitor.extensions:
            notes.append("The last row holds only if accrual is not extended.")
        if monitor.trial.delay:
            notes.append("The outcomes known are those under even arrivals.")
        if has_losses:
            notes.append("These bounds hold where no outcome is lost.")
        yield Table(
            "Bounds, in successes",
            ("Look", "Enrolled", "Known", "Efficacy ≥", "Futility ≤"),
            [(str(look), *row) for look, row in enumerate(zip(*columns, strict=True), 1)],
            (None, 0, 0, 0, 0),
            " ".join(notes),
        )
    for arm, prior in monitor.trial.priors:
        if isinstance(prior, HierarchicalPrior) and not (
            arm == "control" and monitor.trial.standard
        ):
            yield prior.table(f"Earlier studies of the {arm} arm")


def figures(
    enumeration: Enumeration, has_losses: bool, examples: Mapping[str, Sequence[ExampleTrial]]
) -> Iterator[Figure]:
    monitor = enumeration.monitor
    if not monitor.trial.standard:
        yield _size_figure(enumeration, has_losses)
    paths = [_path(monitor, name, trials[0]) for name, trials in examples.items() if trials]
    if len(monitor.looks) > 1 and paths:
        cutoffs = {"efficacy": monitor.parameters.efficacy, "futility": monitor.parameters.futility}
        levels = [Level(cutoff, f"Cutoff for {name}") for name, cutoff in cutoffs.items() if cutoff]
        yield Figure(
            "Example trials",
            "Patients enrolled",
            f"{monitor.trial.monitor.capitalize()} probability",
            [*paths[:6], *levels],
            "The monitored probability at each interim look of a scenario's first simulated trial.",
            y_range=(-0.02, 1.02),
        )


def _path(monitor: Monitor, scenario: str, trial: ExampleTrial) -> Mark:
    columns = (
        LOOK_COLUMNS.index(name) for name in ("Enrolled", monitor.trial.monitor.capitalize())
    )
    interim = trial.looks.rows[: len(monitor.looks)]
    enrolled, probability = (np.array([row[each] for row in interim]) for each in columns)
    return Line(enrolled, probability, scenario, markers=True)


def _size_figure(enumeration: Enumeration, has_losses: bool) -> Figure:
    rates, trial = np.linspace(0.02, 0.98, 49), enumeration.monitor.trial
    reject = enumeration.chance_of_efficacy(np.array([rates, rates]))
    caption = (
        "The exact probability of a positive result when the arms do not differ. The highest value "
        f"drawn is {reject.max():.4f}, at a response rate of {rates[reject.argmax()]:.2f}."
    )
    if trial.delay and trial.accrual and trial.accrual.arrivals == "poisson":
        caption += " It takes arrivals to be evenly spaced."
    if has_losses:
        caption += " It takes every outcome to be obtained."
    marks = [Line(rates, reject)]
    title = "Type I error by response rate"
    return Figure(title, "Response rate of both arms", "Type I error", marks, caption)
