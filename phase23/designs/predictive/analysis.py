"""The statistics and the decision of a predictive design on one trial's data."""

from collections.abc import Iterator

from phase23.designs.predictive.course import Review, present_review
from phase23.designs.predictive.monitor import KnownCounts, Monitor, p_value
from phase23.designs.predictive.rules import known_counts
from phase23.designs.predictive.spec import MAX_SIZE
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Finding, TrialData
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.response import PointMasses, every_sample, forecast, mean_and_sd, superiority
from phase23.trial import binary_history
from phase23.trial.binary_outcomes import check_interim, loss_warnings, unplanned_analysis

# The longest forecast that is still worth printing line by line.
MAX_FORECAST_ROWS = 60
MAX_FORECAST_RATES = 3  # of a points prior, each with a column of its own
MAX_ANALYSED = 2 * MAX_SIZE


def analyze(monitor: Monitor, data: TrialData, options: AnalysisOptions) -> Finding:
    _check(monitor, data, options)
    history, review = present_review(monitor, data, options)
    counts, step = review.seen.tally(2), review.step
    seen, is_final = known_counts(counts), review.kind == "final analysis"
    size = review.enrolled if is_final else max(step.size, monitor.parameters.n)
    mean, sd = mean_and_sd(monitor.priors[1], counts.known[1], counts.successes[1])
    p = p_value(monitor.trial.standard, seen.samples).item()
    statistics = {
        "superiority": superiority(monitor.priors, seen.samples).item(),
        "predictive": monitor.predictive(seen, size).item(),
        "p_value": p if sum(counts.known) else None,
        "size": size,
        "response": mean,
        "response_sd": sd,
    }
    if not monitor.trial.standard:
        mean, sd = mean_and_sd(monitor.priors[0], counts.known[0], counts.successes[0])
        statistics |= {"response_control": mean, "response_control_sd": sd}
    is_interim = review.kind == "interim look" or (
        review.enrolled < monitor.parameters.n and not is_final
    )
    cutoffs = _cutoffs(monitor, is_interim)
    notes = list(_assumptions(monitor, review, data, options))
    if review.seen.pending.sum() > history.pending[: review.enrolled].sum():
        notes += binary_history.later_outcomes(history, review.enrolled)
    warnings = list(_departures(monitor, review, data, options))
    warnings += loss_warnings(data, options.final, monitor.trial.delay or None)
    return Finding(
        step.decision,
        step.sentence,
        statistics,
        cutoffs,
        tables=[_summary(monitor, statistics, cutoffs), *_forecast_table(monitor, seen, size)],
        notes=notes,
        warnings=warnings,
    )


def _assumptions(
    monitor: Monitor, review: Review, data: TrialData, options: AnalysisOptions
) -> Iterator[str]:
    if "entry" in data.columns:
        return
    if options.previous is None and monitor.looks and monitor.looks[0] < review.enrolled:
        yield "With no `entry`, the earlier looks are taken not to have stopped the trial."
    if options.stage is None and review.extensions == 1:
        yield "Taken to be the analysis after one extension; --stage says otherwise."


def _check(monitor: Monitor, data: TrialData, options: AnalysisOptions) -> None:
    stage, planned = options.stage, monitor.parameters.n
    if stage is not None and not 1 <= stage <= monitor.extensions + 1:
        raise InputError(
            f"--stage is {stage}, but it counts from 1 and the design allows "
            f"{monitor.extensions} extensions."
        )
    if stage and stage > 1 and len(data.arm) <= planned:
        raise InputError(
            f"--stage {stage} is an analysis after an extension, but {data.source} has "
            f"{len(data.arm)} patients, no more than the {planned} planned. To end without one, "
            "pass --final."
        )
    if options.interim:
        check_interim(data, planned)
    if len(data.arm) > MAX_ANALYSED:
        raise InputError(
            f"{data.source} has {len(data.arm):,} patients, and the predictive design analyses at "
            f"most {MAX_ANALYSED:,}."
        )


def _cutoffs(monitor: Monitor, is_interim: bool) -> dict[str, float | None]:
    """Those that apply at this point of the trial."""
    names = ["superiority" if monitor.parameters.alpha is None else "alpha"]
    if is_interim:
        names += ["efficacy", "futility"]
    elif monitor.extensions:
        names += ["predictive_power"]
    return {name: getattr(monitor.parameters, name) for name in names}


def _departures(
    monitor: Monitor, review: Review, data: TrialData, options: AnalysisOptions
) -> Iterator[str]:
    counts, enrolled, planned = review.seen.tally(2), review.enrolled, monitor.parameters.n
    extensions = options.stage - 1 if options.stage else review.extensions
    ends = monitor.sizes[1:] if extensions and enrolled > planned else [planned]
    if review.kind and enrolled not in (monitor.looks if review.kind == "interim look" else ends):
        yield unplanned_analysis(review.kind, enrolled)
    if enrolled < len(data.arm):
        yield binary_history.overrun(data, enrolled)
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


def _forecast_table(monitor: Monitor, seen: KnownCounts, size: int) -> Iterator[Table]:
    """How a single-arm trial could end: Berry's Table 33-1."""
    prior, sample = monitor.priors[1], seen.samples[1]
    size -= seen.lost[1]
    remaining, successes = size - sample.patients, sample.successes.item()
    if not monitor.trial.standard or not 0 < remaining < MAX_FORECAST_ROWS:
        return
    rates = prior.rates if isinstance(prior, PointMasses) else ()
    rates = rates if len(rates) <= MAX_FORECAST_RATES else ()
    columns = [forecast(belief, sample, size)[0] for belief in (*rates, prior)]
    columns.append(superiority(monitor.priors, [seen.samples[0], every_sample(size)])[0])
    succeeds = monitor.succeeds((0, size))[0]
    yield Table(
        f"Successes among all {size} outcomes",
        ("Successes", *(f"If {rate:g}" for rate in rates), "Predictive", "Superiority", "Success"),
        [
            (str(total), *(each[total] for each in columns), "yes" if succeeds[total] else "no")
            for total in range(successes, successes + remaining + 1)
        ],
        (None, *[4] * len(columns), None),
        "The probability of each total, and the posterior probability of superiority given it.",
    )
