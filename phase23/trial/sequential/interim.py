"""The analysis of one look of a group sequential trial, on real data."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Decision, Finding, TrialData
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Bools, Floats, total_chance
from phase23.stats.sequential import Belief, Bounds, Interim, crossings, forecast
from phase23.stats.survival import period_totals
from phase23.trial.effects import EffectPrior, Scale
from phase23.trial.sequential.boundary import listed
from phase23.trial.sequential.monitoring import Track, part, verdicts, whole_counts

_OFF_PLAN = 0.05  # the share by which a count may miss its plan without a warning


class Evidence(NamedTuple):
    z: float  # positive favours the experimental arm
    information: int  # events, or patients with an outcome
    unit: str
    scale: Scale
    estimate: float | None
    statistics: Mapping[str, Any] = {}
    tables: Sequence[Table] = ()


class Position(NamedTuple):
    """Where a trial stands among its looks."""

    look: int  # from 1, as the plan numbers them
    counts: Floats  # at the looks held, this one, and those to come
    place: int  # of this look in `counts`
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    out_of_time: bool = False  # a simulated trial that met its time limit

    @property
    def final(self) -> bool:
        return self.out_of_time or self.place == len(self.counts) - 1


def survival_evidence(data: TrialData, scale: Scale, changes: Sequence[float]) -> Evidence:
    """The log-rank test, with Cox's hazard ratio and the hazards by period."""
    from phase23.stats.cox import cox_at
    from phase23.stats.logrank import as_observed, logrank_at, z_value

    time, event, treated = data.columns["time"], data.columns["event"] == 1, data.arm == 1
    patients = as_observed(time, event, treated)
    test = logrank_at(*patients, 1.0)
    ratio = math.exp(-cox_at(*patients)[0]) if test.variance else None
    starts = np.array([0, *(changes or _period_borders(time[event]))], float)
    statistics, table = _hazards_by_period(time, event, treated, starts)
    z = math.copysign(1, -scale.slope) * z_value(test) + 0.0
    return Evidence(z, test.events, "events", scale, ratio, statistics, [table])


def _hazards_by_period(
    time: Floats, event: Bools, treated: Bools, starts: Floats
) -> tuple[dict[str, Any], Table]:
    statistics: dict[str, Any] = {"period_starts": starts.tolist()}
    columns = []
    for name, arm in (("control", ~treated), ("experimental", treated)):
        events, exposure = period_totals(time[arm], event[arm], starts)
        hazards = listed(events / np.where(exposure > 0, exposure, np.nan))
        statistics[f"hazards_{name}"] = hazards
        columns += [events.astype(int).tolist(), hazards]
    ends = [*(f"to {start:g}" for start in starts[1:]), "on"]
    rows = [
        (f"{start:g} {end}", d0, h0, d1, h1, h1 / h0 if h0 and h1 is not None else None)
        for start, end, d0, h0, d1, h1 in zip(starts, ends, *columns, strict=True)
    ]
    return statistics, Table(
        "Hazards by time since entry",
        ("Period", "Control events", "Hazard", "Exper. events", "Hazard", "Ratio"),
        rows,
        note="Events for a unit of time at risk. A drifting ratio tells against proportional "
        "hazards, on which conditional and predictive power rest.",
    )


def _period_borders(event_times: Floats) -> list[float]:
    """Round times that part the events into as many as four groups of ten or more."""
    periods = min(len(event_times) // 10, 4)
    if periods < 2:
        return []
    borders = np.quantile(event_times, np.arange(1, periods) / periods)
    return sorted({float(f"{border:.2g}") for border in borders} - {0})


def locate(track: Track, evidence: Evidence, options: AnalysisOptions) -> Position:
    planned = track.counts.astype(float)
    count, unit, last = evidence.information, evidence.unit, len(planned)
    look, notes = _which_look(planned, evidence, options)
    if options.replay is not None:
        return Position(look, planned, look - 1, out_of_time=count < planned[look - 1])
    warnings = []
    if abs(count - planned[look - 1]) > _OFF_PLAN * planned[look - 1]:
        warnings.append(f"Look {look} was planned at {planned[look - 1]:g} {unit}, not {count}.")
    if options.previous is not None:
        earlier = _checked_previous(options.previous, look, track, evidence)
    elif look > 1 and planned[look - 2] >= count:
        earlier = planned[: look - 1] * count / planned[look - 1]
        warnings.append(
            f"Look {look - 1} cannot have had its planned {planned[look - 2]:g} {unit}, so the "
            "earlier looks were scaled down. Give their true counts with --previous."
        )
    else:
        earlier = planned[: look - 1]
        if look > 1:
            notes.append("The earlier looks are taken as planned; --previous gives their counts.")
    later = planned[look:]
    if look < last and count >= planned[-1]:
        later = later[:0]
        warnings.append(f"The planned {planned[-1]:g} {unit} are reached, so this look is final.")
    if evidence.estimate is None:
        warnings.append("The data hold no information on the difference between arms, so Z is 0.")
    first = earlier if options.previous is not None else whole_counts(earlier)
    rest = whole_counts(np.array([*np.floor(first), count, *later]))[len(first) :]
    counts = np.append(first, rest).astype(float)
    return Position(look, counts, len(earlier), notes, warnings)


def _which_look(
    planned: Floats, evidence: Evidence, options: AnalysisOptions
) -> tuple[int, list[str]]:
    if options.look is not None:
        if not 1 <= options.look <= len(planned):
            raise InputError(f"--look {options.look}: the looks run from 1 to {len(planned)}.")
        return options.look, []
    if options.previous is not None:
        return min(len(options.previous) + 1, len(planned)), []
    look = int(np.abs(planned - evidence.information).argmin()) + 1
    note = (
        f"Taken as look {look}, the nearest to {evidence.information} {evidence.unit}; see --look."
    )
    return look, [note] if len(planned) > 1 else []


def _checked_previous(previous: Sequence[float], look: int, track: Track, now: Evidence) -> Floats:
    # The last look may follow fewer than were planned, unless it matters which were held.
    may_shorten = look == len(track.counts) and not track.stopping.differs_by_look
    if len(previous) > look - 1 or (len(previous) < look - 1 and not may_shorten):
        raise InputError(f"--previous needs {look - 1} counts of {now.unit} before look {look}.")
    if any(0 < count < 1 for count in previous):
        raise InputError(f"--previous takes numbers of {now.unit}, not fractions of the plan.")
    if len(previous) and not np.all(np.diff([0, *previous, now.information]) > 0):
        raise InputError(
            f"--previous must increase, and stay below the {now.information} {now.unit} seen now."
        )
    return np.array(previous, float)


class Assumption(NamedTuple):
    key: str
    label: str
    belief: Belief


def assumptions(
    now: Interim, scale: Scale, alternative: float | None, priors: Mapping[str, EffectPrior]
) -> Iterator[Assumption]:
    """The effects at which to give conditional power, and the priors for predictive power."""
    trend = Belief(now.z / math.sqrt(now.information))
    yield Assumption("conditional_power", "Conditional, at the estimate", trend)
    if alternative is not None:
        label = f"Conditional, at {scale.words} {alternative:.4g}"
        yield Assumption("conditional_power_alternative", label, Belief(scale.drift(alternative)))
    yield Assumption("conditional_power_null", "Conditional, at no effect", Belief(0))
    yield Assumption("predictive_power", "Predictive, flat prior", Belief(0, 0))
    for name, prior in priors.items():
        yield Assumption(f"predictive_power_{name}", f"Predictive, {name}", prior.belief(scale))


def power_ahead(z: float, index: int, counts: Floats, bounds: Bounds, belief: Belief) -> float:
    """The chance of crossing an upper bound after the look at `index`, with futility obeyed."""
    later = slice(index + 1, None)
    stops = forecast(Interim(z, counts[index]), counts[later], part(bounds, later), belief)
    return total_chance(stops.efficacy)


def judge(evidence: Evidence, position: Position, bounds: Bounds, track: Track) -> Finding:
    """The decision at a look, with its statistics and bounds."""
    z, index = evidence.z, position.place
    every = verdicts(np.full(len(bounds.upper), z), bounds, position.final)
    stop, efficacy, harm = (bool(flags[index]) for flags in every)
    at = -1 if position.final else index
    upper, lower = listed([bounds.upper[at], bounds.lower[at]])
    cutoffs = {"upper": upper, "lower": lower}
    statistics = {
        "look": position.look,
        "z": z,
        "p_value": float(2 * ndtr(-abs(z)) if bounds.two_sided else ndtr(-z)),
        evidence.scale.name: evidence.estimate,
        evidence.unit: evidence.information,
        "information_fraction": evidence.information / track.full,
        **cutoffs,
        **evidence.statistics,
    }
    decision: Decision = "efficacy" if efficacy else "futility" if stop else "continue"
    sentence = _sentence(decision, harm, position, bounds.two_sided, statistics)
    if decision == "futility" and not (position.final or harm or track.stopping.binding):
        sentence += " The futility bound is not binding."
    by_look = {"upper_by_look": listed(bounds.upper), "lower_by_look": listed(bounds.lower)}
    return Finding(
        decision,
        sentence,
        statistics,
        {**cutoffs, **by_look, f"{evidence.unit}_by_look": position.counts.tolist()},
        tables=[_summary(evidence, statistics, bounds.two_sided), *evidence.tables],
        notes=position.notes,
        warnings=[*position.warnings, *_size_warnings(position, bounds, track)],
    )


def _sentence(
    decision: Decision, harm: bool, position: Position, two_sided: bool, seen: Mapping[str, Any]
) -> str:
    z, upper, lower = seen["z"], seen["upper"], seen["lower"]
    where = "the last look" if position.final else f"look {position.look}"
    value = f"|Z| = {abs(z):.3f}" if two_sided else f"Z = {z:.3f}"
    if harm:
        return f"Stop at {where}: Z = {z:.3f} reaches {-upper:.3f}, in favour of the control."
    if decision == "efficacy":
        return f"Stop for efficacy at {where}: {value} reaches the bound {upper:.3f}."
    if decision == "continue":
        return f"Continue after {where}: {value} crosses no bound."
    if position.final:
        bound = "no alpha is left" if upper is None else f"{value} is below the bound {upper:.3f}"
        return f"The trial ends without a positive result: at {where}, {bound}."
    bound = (
        "no trial goes on from here" if lower is None else f"{value} is below the bound {lower:.3f}"
    )
    return f"Stop for futility at {where}: {bound}."


def _summary(evidence: Evidence, seen: Mapping[str, Any], two_sided: bool) -> Table:
    sides = 2 if two_sided else 1
    bounds = seen["lower"], seen["upper"]

    def row(name: str, value: Cell, convert: Any) -> list[Cell]:
        return [name, value, *(None if bound is None else convert(bound) for bound in bounds)]

    information = max(evidence.information, 1)
    rows = [
        row("Z", evidence.z, float),
        row(
            f"{('One', 'Two')[two_sided]}-sided p",
            seen["p_value"],
            lambda z: sides * float(ndtr(-z)),
        ),
        row(
            evidence.scale.words.capitalize(),
            evidence.estimate,
            lambda z: evidence.scale.effect(z, information),
        ),
    ]
    return Table(
        f"Look {seen['look']}: {evidence.information} {evidence.unit}, "
        f"{seen['information_fraction']:.1%} of the plan",
        ("", "Observed", "Futility bound", "Efficacy bound"),
        rows,
        note="The bounds are those for the information observed. The p-value and the estimate "
        "are not adjusted for the looks, and the effects at the bounds are approximate.",
    )


def _size_warnings(position: Position, bounds: Bounds, track: Track) -> Iterator[str]:
    """Explicit bounds, and shapes before the last look, do not adapt to the information."""

    def size(counts: Floats, limits: Bounds) -> float:
        obeyed = limits if track.stopping.binding else limits.without_futility()
        return float(crossings(counts, obeyed).efficacy.sum())

    planned = max(size(track.information, track.bounds), track.stopping.alpha or 0)
    actual = size(position.counts, bounds)
    if actual > 1.005 * planned:
        yield (
            f"At these counts the bounds have a one-sided size of {actual:.4g}, above the planned "
            f"{planned:.4g}. Bounds from a spending function would keep it."
        )


def outlook_table(labels: Sequence[str], columns: Mapping[str, Sequence[float]]) -> Table:
    return Table(
        "The chance of a positive result at a later look",
        ("Power", *columns),
        list(zip(labels, *columns.values(), strict=True)),
        (None, *[3] * len(columns)),
    )
