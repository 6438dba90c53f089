"""The engine's analysis under the result keys of the two-arm designs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phase23.protocol.data import AnalysisOptions, Finding, TrialData
from phase23.protocol.exhibits import Table
from phase23.stats.kaplan_meier import period_borders
from phase23.stats.stagewise import limit_level
from phase23.stats.survival import period_totals
from phase23.trial.interim.estimates import estimates_at
from phase23.trial.interim.on_z import OnZ
from phase23.trial.interim.result import at_look, between_looks
from phase23.trial.interim.status import Status, status_of
from phase23.trial.plan import Plan
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics import Comparison, Means
from phase23.trial.testing.bound_exhibits import nominal_p
from phase23.trial.testing.boundary import listed
from phase23.trial.testing.estimation import Inversion
from phase23.trial.testing.hypotheses import has_data
from phase23.trial.testing.test import Test
from phase23.trial.testing.track import Track

_ADJUSTED = ("adjusted_p_value", "estimate", "interval")


def analyze(
    plan: Plan, data: TrialData, options: AnalysisOptions, changes: Sequence[float]
) -> Finding:
    """`changes` mark off the periods in which to show hazards."""
    status = status_of(plan, data, options)
    if isinstance(status, Status):
        finding, test = at_look(status), status.plan.tests[0]
        now = status.overrun or status.now
        statistics, cutoffs = _of_look(status, finding.statistics)
    else:
        finding, test, now = between_looks(status), status.plan.tests[0], status.everything
        statistics = dict.fromkeys(("look", "upper", "lower", "repeated_interval"))
        seen = [one.before if one.before.unseen_share is None else None for one in status.held]
        statistics |= _z_by_look([*seen, now], test.endpoint.name)
        track = test.as_held(test.track, status.held[-1].before) if status.held else test.track
        cutoffs = {"upper": None, "lower": None, **_by_look(test, track)}
    if test.endpoint.counts_events:
        by_arm, table = _hazards_by_period(data, changes)
    else:
        by_arm, table = _means(now.compare(test.endpoint.name), now, data.labels)
    statistics = {"look": None, **_of_all_data(test, now), **statistics, **by_arm}
    return replace(finding, statistics=statistics, cutoffs=cutoffs, tables=[*finding.tables, table])


def _unit(test: Test) -> str:
    return "events" if test.endpoint.counts_events else "patients"


def _of_all_data(test: Test, now: Snapshot) -> dict[str, Any]:
    endpoint, level = test.endpoint, limit_level(test.interval_level)
    seen, count = now.compare(endpoint.name), int(now.outcomes(endpoint.name).sum())
    z, estimate, interval = 0.0, None, None
    if has_data(now, endpoint.name).item():
        low, _, high = Inversion(seen.invertible).naive(level)
        z, estimate = seen.z.item() + 0.0, seen.estimate.item()
        interval = sorted(endpoint.estimate_of(np.append(low, high)).tolist())
    return {
        "z": z,
        "p_value": nominal_p(z, test.target.two_sided),
        endpoint.scale: estimate,
        _unit(test): count,
        "information_fraction": count / test.track.full,
        "confidence_level": 1 - 2 * level,
        "naive_interval": interval,
    }


def _of_look(status: Status, found: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The statistics, and the cutoffs. The adjusted values are those of the look that decided."""
    look, name = OnZ(status.later or status), status.plan.targets[0].endpoint.name
    bounds, present = {"upper": look.upper, "lower": look.lower}, found
    if later := status.later:
        present = estimates_at(later, 0, later.now, later.now.open_hypotheses, has_ended=False)
    statistics = {
        "look": status.trial.options.look or look.number,
        **bounds,
        "repeated_interval": present.get("repeated_interval"),
        **{key: values[0] for key, values in found.items() if "_power" in key},
    }
    if status.stops:
        statistics |= {key: found.get(key) for key in _ADJUSTED}
    if status.overrun:
        overrun = {key: found.get("overrun", {}).get(key) for key in _ADJUSTED}
        statistics |= {"stopped_at": OnZ(status).number, "overrun": overrun}
    if look.conditional_power is not None:
        statistics["conditional_power_last_look"] = look.conditional_power
    seen = [look.status.seen[one] for one in look.looks[: look.number]]
    seen += [look.status.overrun] if look.status.overrun else []
    statistics |= _z_by_look(seen, name)
    cutoffs = {**bounds, **_by_look(look.test, look.track), **look.written}
    return statistics, cutoffs if look.select is None else cutoffs | {"select": look.select}


def _z_by_look(seen: Sequence[Snapshot | None], name: str) -> dict[str, Any]:
    """Where the file shows any of the earlier looks."""
    if not any(seen[:-1]):
        return {}
    return {"z_by_look": [one and one.compare(name).z.item() for one in seen]}


def _by_look(test: Test, track: Track) -> dict[str, Any]:
    looks = [look for look in range(len(track.counts)) if look not in track.skipped]
    bounds = test.with_gates(track.bounds).at(looks)
    return {
        "upper_by_look": listed(bounds.upper),
        "lower_by_look": listed(bounds.lower),
        f"{_unit(test)}_by_look": track.counts[looks].tolist(),
    }


def _means(seen: Comparison, now: Snapshot, labels: Sequence[str]) -> tuple[dict[str, Any], Table]:
    sizes, means = now.outcomes(seen.endpoint.name)[:, 0], listed(seen.means[:, 0])
    if isinstance(seen, Means):
        variance = seen.pooled_variance[0].item()
    else:
        rate = np.nansum(sizes * seen.means[:, 0]) / max(sizes.sum(), 1)
        variance = rate * (1 - rate)
    rows = list(zip(labels, sizes.tolist(), means, strict=True))
    return {"means": means, "sd": math.sqrt(variance)}, Table(
        "Outcomes", ("Arm", "Patients", "Mean"), rows
    )


def _hazards_by_period(data: TrialData, changes: Sequence[float]) -> tuple[dict[str, Any], Table]:
    time, event, treated = data.columns["time"], data.columns["event"] == 1, data.arm == 1
    starts = np.array([0, *(changes or period_borders(time[event]))], float)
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
