"""One trial of a predictive design, real or simulated, judged by the design's monitor."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phase23.designs.predictive.monitor import Monitor, Snapshot, p_value
from phase23.designs.predictive.simulation import Patients
from phase23.designs.predictive.spec import MAX_SIZE
from phase23.errors import InputError
from phase23.protocol.data import (
    AnalysisOptions,
    Decision,
    ExampleTrial,
    Finding,
    TrialData,
)
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.response import (
    PointMasses,
    every_sample,
    forecast,
    mean_and_sd,
    one_sample,
    superiority,
)
from phase23.trial.binary import TIE, Tally, known_at, tally

# The longest forecast that is still worth printing line by line.
MAX_FORECAST_ROWS = 60
MAX_ANALYSED = 2 * MAX_SIZE
LOOK_COLUMNS = ("Look", "Enrolled", "Known", "Posterior", "Predictive", "Decision")


class Verdict(NamedTuple):
    decision: Decision
    sentence: str
    size: int  # at which accrual is now to end


def snapshot(counts: Tally) -> Snapshot:
    samples = list(map(one_sample, counts.known, counts.successes))
    return Snapshot(samples, (counts.enrolled[0], counts.enrolled[1]))


def judge(monitor: Monitor, counts: Tally, extensions: int) -> Verdict:
    """The decision on these counts, after this many extensions."""
    seen, enrolled = snapshot(counts), sum(counts.enrolled)
    if enrolled < monitor.parameters.n:
        return _interim(monitor, seen)
    verdict = Verdict("continue", "End accrual, and wait for the pending outcomes.", enrolled)
    if not counts.pending:
        verdict = _final(monitor, seen)
    # With a delay, complete outcomes mean that the moment to extend has passed.
    if extensions < monitor.extensions and (counts.pending or not monitor.trial.delay):
        return _extraim(monitor, seen, verdict)
    return verdict


def _extraim(monitor: Monitor, seen: Snapshot, unextended: Verdict) -> Verdict:
    size, wanted = monitor.extended_size(seen).item(), monitor.parameters.predictive_power or 0
    power = monitor.predictive(seen, size).item()
    if size > unextended.size:
        sentence = (
            f"Extend accrual to {size} patients, the fewest whose predictive power ({power:.4f}) "
            f"is at least {wanted:g}."
        )
        return Verdict("extend", sentence, size)
    reason = "is needed" if power >= wanted - TIE else f"reaches a predictive power of {wanted:g}"
    return unextended._replace(sentence=f"{unextended.sentence} No extension {reason}.")


def _interim(monitor: Monitor, seen: Snapshot) -> Verdict:
    parameters = monitor.parameters
    if not monitor.looks:
        return Verdict("continue", "Continue: the design has no interim looks.", parameters.n)
    look = monitor.look(seen)
    of_what = "success" if monitor.trial.monitor == "predictive" else "superiority"
    found = f"the {monitor.trial.monitor} probability of {of_what}, {look.probability.item():.4f},"
    if look.efficacy.item():
        sentence = f"Stop for efficacy: {found} is at least {parameters.efficacy:g}."
        return Verdict("efficacy", sentence, sum(seen.enrolled))
    if look.futility.item():
        sentence = f"Stop for futility: {found} is below {parameters.futility:g}."
        return Verdict("futility", sentence, sum(seen.enrolled))
    return Verdict("continue", f"Continue: {found} reaches no stopping cutoff.", parameters.n)


def _final(monitor: Monitor, seen: Snapshot) -> Verdict:
    parameters, size = monitor.parameters, sum(seen.enrolled)
    control, arm = (sample.successes.item() for sample in seen.samples)
    succeeds = monitor.succeeds(seen.enrolled)[control, arm]
    if parameters.alpha is None:
        value = superiority(monitor.priors, seen.samples).item()
        relation = "at least" if succeeds else "below"
        reason = f"posterior probability of superiority, {value:.4f}, is {relation} "
    else:
        value, relation = (
            p_value(monitor.trial.standard, seen.samples).item(),
            "at most" if succeeds else "above",
        )
        reason = f"one-sided p-value, {value:.4f}, is {relation} "
    reason += f"{parameters.alpha or parameters.superiority:g}"
    if succeeds:
        return Verdict("efficacy", f"Conclude efficacy: the {reason}.", size)
    return Verdict("futility", f"End without a positive conclusion: the {reason}.", size)


def analyze(monitor: Monitor, data: TrialData, stage: int | None) -> Finding:
    counts, parameters = tally(data), monitor.parameters
    if monitor.trial.standard:
        counts = Tally(*([0, *by_arm] for by_arm in counts))
    seen, enrolled = snapshot(counts), sum(counts.enrolled)
    _check(monitor, data, stage)
    assumed = stage is None and monitor.extensions and enrolled >= monitor.sizes[1]
    stage = stage or (2 if assumed else 1)
    verdict = judge(monitor, counts, stage - 1)
    size = max(verdict.size, parameters.n)
    mean, sd = mean_and_sd(monitor.priors[1], counts.known[1], counts.successes[1])
    statistics = {
        "superiority": superiority(monitor.priors, seen.samples).item(),
        "predictive": monitor.predictive(seen, size).item(),
        "p_value": p_value(monitor.trial.standard, seen.samples).item()
        if sum(counts.known)
        else None,
        "size": size,
        "response": mean,
        "response_sd": sd,
    }
    if not monitor.trial.standard:
        mean, sd = mean_and_sd(monitor.priors[0], counts.known[0], counts.successes[0])
        statistics |= {"response_control": mean, "response_control_sd": sd}
    cutoffs = _cutoffs(monitor, enrolled)
    note = "Taken to be the analysis after one extension; --stage says otherwise."
    return Finding(
        verdict.decision,
        verdict.sentence,
        statistics,
        cutoffs,
        tables=[_summary(monitor, statistics, cutoffs), *_forecast_table(monitor, seen, size)],
        notes=[note] if assumed else [],
        warnings=list(_departures(monitor, counts, stage)),
    )


def _check(monitor: Monitor, data: TrialData, stage: int | None) -> None:
    if stage is not None and not 1 <= stage <= monitor.extensions + 1:
        raise InputError(
            f"--stage is {stage}, but it counts from 1 and the design allows "
            f"{monitor.extensions} extensions."
        )
    if len(data.arm) > MAX_ANALYSED:
        raise InputError(
            f"{data.source} has {len(data.arm):,} patients, and the predictive design analyses at "
            f"most {MAX_ANALYSED:,}."
        )


def _cutoffs(monitor: Monitor, enrolled: int) -> dict[str, float | None]:
    """Those that apply at this point of the trial."""
    names = ["superiority" if monitor.parameters.alpha is None else "alpha"]
    if enrolled < monitor.parameters.n:
        names += ["efficacy", "futility"]
    elif monitor.extensions:
        names += ["predictive_power"]
    return {name: getattr(monitor.parameters, name) for name in names}


def _departures(monitor: Monitor, counts: Tally, stage: int) -> Iterator[str]:
    enrolled, planned = sum(counts.enrolled), monitor.parameters.n
    sizes = monitor.sizes[1:] if stage > 1 else [*monitor.looks, planned]
    if enrolled not in sizes:
        yield (
            f"The design has no analysis at {enrolled} patients, so the simulated error rates do "
            "not cover a decision taken now."
        )
    if abs(counts.enrolled[0] - monitor.split(enrolled)[0]) > 1:
        yield (
            f"The control has {counts.enrolled[0]} of the {enrolled} patients, where the plan has "
            f"{monitor.split(enrolled)[0]}."
        )


def _summary(
    monitor: Monitor, statistics: dict[str, float | None], cutoffs: dict[str, float | None]
) -> Table:
    def rule(**signs: str) -> str | None:
        parts = [f"{sign} {cutoffs[name]:g}" for name, sign in signs.items() if cutoffs.get(name)]
        return ", ".join(parts) or None

    stops = {"efficacy": "efficacy ≥", "futility": "futility <"}
    on_posterior, on_predictive = (
        ({}, stops) if monitor.trial.monitor == "predictive" else (stops, {})
    )
    rows: list[tuple[Cell, ...]] = [
        ("Pr(superiority)", statistics["superiority"], rule(**on_posterior, superiority="final ≥")),
        (
            f"Pr(success at {statistics['size']})",
            statistics["predictive"],
            rule(**on_predictive, predictive_power="wanted ≥"),
        ),
        ("One-sided p-value", statistics["p_value"], rule(alpha="final ≤")),
        ("Response rate, mean", statistics["response"], None),
    ]
    if not monitor.trial.standard:
        rows.append(("Control's rate, mean", statistics["response_control"], None))
    return Table("Statistics", ("Statistic", "Value", "Cutoffs"), rows, (None, 4, None))


def _forecast_table(monitor: Monitor, seen: Snapshot, size: int) -> Iterator[Table]:
    """How a single-arm trial could end: Berry's Table 33-1."""
    prior, sample = monitor.priors[1], seen.samples[1]
    remaining, successes = size - sample.patients, sample.successes.item()
    if not monitor.trial.standard or not 0 < remaining < MAX_FORECAST_ROWS:
        return
    rates = prior.rates if isinstance(prior, PointMasses) and len(prior.rates) <= 3 else ()
    columns = [forecast(belief, sample, size)[0] for belief in (*rates, prior)]
    columns.append(superiority(monitor.priors, [seen.samples[0], every_sample(size)])[0])
    succeeds = monitor.succeeds((0, size))[0]
    yield Table(
        f"Successes among all {size} patients",
        ("Successes", *(f"If {rate:g}" for rate in rates), "Predictive", "Superiority", "Success"),
        [
            (str(total), *(each[total] for each in columns), "yes" if succeeds[total] else "no")
            for total in range(successes, successes + remaining + 1)
        ],
        (None, *[4] * len(columns), None),
        "The probability of each total, and the posterior probability of superiority given it.",
    )


def example(monitor: Monitor, patients: Patients, trial: int) -> ExampleTrial:
    """Follow one simulated trial as a monitoring committee would."""
    arm, responds, entry = patients.arm, patients.responds[trial], patients.entry[trial]
    rows: list[tuple[Cell, ...]] = []

    def meet(enrolled: int, known: int, extensions: int) -> Verdict:
        groups = (arm[:enrolled], arm[:known], arm[:known][responds[:known]])
        counts = Tally(*(np.bincount(group, minlength=2).tolist() for group in groups))
        verdict, seen = judge(monitor, counts, extensions), snapshot(counts)
        posterior = superiority(monitor.priors, seen.samples).item()
        predictive = monitor.predictive(seen, max(verdict.size, monitor.parameters.n)).item()
        rows.append((str(len(rows) + 1), enrolled, known, posterior, predictive, verdict.decision))
        return verdict

    schedule, extensions = [*monitor.looks, monitor.parameters.n], 0
    while schedule:
        enrolled = schedule.pop(0)
        known = int(known_at(entry, enrolled, monitor.trial.delay))
        verdict = meet(enrolled, known, extensions)
        if verdict.decision == "extend":
            schedule, extensions = [verdict.size], extensions + 1
        elif verdict.decision != "continue":
            break
    if verdict.decision == "continue":
        known = enrolled
        verdict = meet(enrolled, known, monitor.extensions)

    columns = {
        "arm": arm[:enrolled] * (monitor.trial.standard is None),
        "value": np.where(np.arange(enrolled) < known, responds[:enrolled], np.nan),
    }
    return ExampleTrial(
        columns | ({"entry": entry[:enrolled]} if monitor.trial.accrual else {}),
        Table("Looks", LOOK_COLUMNS, rows, (None, 0, 0, 4, 4, None)),
        verdict.decision,
        AnalysisOptions(stage=extensions + 1 if extensions else None),
    )
