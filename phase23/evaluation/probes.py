"""Unasked, trying a calibrated design in the null scenarios next to those that are listed."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from phase23.errors import InputError, RunError
from phase23.evaluation.claims import Observed
from phase23.evaluation.regions.region_metrics import RegionMetrics, distances
from phase23.evaluation.remarks import limits_a_size, power_in
from phase23.evaluation.theory_check import tolerated
from phase23.protocol.design import AnyDesign
from phase23.protocol.goal import Limit
from phase23.protocol.regions import point_text, ranges_of, region_text, truth_at
from phase23.protocol.spec import DEFAULT_TOLERANCE, Region
from phase23.results.estimates import Summary
from phase23.results.result import Verdict
from phase23.running.evaluate import Evaluator, Summaries, misfit_in

EXACT_POINTS = 9  # along a range; simulation tries its ends, and its middle if that is new
SCREEN_SHARE, SCREEN_TRIALS = 1 / 8, (500, 10_000)  # of `simulation.trials`, and its bounds
MOST_TRIALS = 40_000  # for the one point of a range that looks worst
SPLIT = 8  # of the chunks: these runs are short, and each waits for the one before
CONFIDENCE = 0.999  # that the limit is broken there, before anything is said
NEW = 0.15  # a point's distance from the listed null, as a share of a range, for it to be tried


class Breach(NamedTuple):
    region: Region
    observed: Observed


class Probe(NamedTuple):
    warning: str
    observed: list[Observed]


def probe_nearby_nulls(
    evaluator: Evaluator,
    design: AnyDesign,
    verdicts: Sequence[Verdict],
    summaries: Summaries,
    may_simulate: bool,
) -> Iterator[Probe]:
    """For each size, around the null scenario that comes nearest to its limit."""
    sizes = [one for one in verdicts if limits_a_size(one) and one.value is not None]
    sizes.sort(key=lambda one: (one.value or 0) / (one.max or 1))
    regions = evaluator.spec.regions
    listed = [one for one in sizes if one.scenario not in regions]
    nulls = {one.metric: one for one in listed if not power_in(summaries, one.scenario)}
    for verdict in nulls.values():
        covered = {
            path
            for one in sizes
            if one.metric == verdict.metric and one.scenario in regions
            for path in ranges_of(regions[one.scenario])
        }
        limit = Limit(verdict.judged_on or verdict.metric, verdict.scenario, verdict.max or 0, True)
        breaches = []
        for region in map(_tidied, design.nearby_nulls(evaluator.truth(limit.scenario))):
            # A neighbour that cannot be run is no reason to lose the calibration.
            with suppress(InputError, RunError):
                if not covered.issuperset(ranges_of(region)):
                    breaches += _probe(evaluator, design, limit, region, may_simulate)
        if breaches:
            yield Probe(_warning(verdict, breaches), [one.observed for one in breaches])


def _tidied(region: Region) -> Region:
    """With ends that are fit to paste: rounded inward, to a hundredth of the range or finer."""
    rounded = {}
    for path, (low, high) in ranges_of(region).items():
        scale = 10.0 ** (2 - math.floor(math.log10(high - low or 1)))
        ends = math.ceil(low * scale - 1e-6) / scale, math.floor(high * scale + 1e-6) / scale
        rounded[path] = ends
    return {**region, **rounded}


def _probe(
    evaluator: Evaluator, design: AnyDesign, limit: Limit, region: Region, may_simulate: bool
) -> list[Breach]:
    scenario, simulation = limit.scenario, evaluator.spec.simulation
    spec = evaluator.spec.model_copy(update={"regions": {scenario: region}})
    purpose = f"probe {region_text(region)}"
    evaluator = replace(evaluator.aside(purpose), spec=spec, points={}, split=SPLIT)
    truth, calculable = evaluator.truth(scenario), "exact" in design.methods and not design.theory
    exact = (
        calculable and not misfit_in(design, truth, region) and limit.metric in design.exact(truth)
    )
    if not (exact or may_simulate):
        return []
    fewest, most = SCREEN_TRIALS
    trials = min(max(round(SCREEN_SHARE * simulation.trials), fewest), most, simulation.trials)
    region_metrics = RegionMetrics(evaluator, design, scenario, 0 if exact else trials)
    dimensions = len(region_metrics.axes)
    positions = region_metrics.grid((EXACT_POINTS if exact else 3) if dimensions == 1 else 2)
    with suppress(TypeError, ValueError):  # the listed null may leave the value to a default
        positions = positions[
            distances(positions, region_metrics.position(scenario)) >= NEW * (not exact)
        ]

    widened = tolerated(limit, True, max(simulation.tolerance, DEFAULT_TOLERANCE))
    position = positions[region_metrics.values(limit, positions).argmax()]
    summary: Summary = region_metrics.summaries(position[None])[0]
    seen = summary.interval(limit.metric)
    if seen and not exact and widened.excess(seen.value + seen.se / 2) > 0:
        name, trials = region_metrics.name(position), min(simulation.trials, MOST_TRIALS)
        fresh = evaluator.aside(f"{purpose} again")
        summary = fresh.simulated(design, "probe", [name], "Probing nearby nulls", trials)[name]
    found = summary.interval(limit.metric, CONFIDENCE)
    if found and widened.excess(found.value) > 0 and limit.excess(found.low) > 0:
        point = region_metrics.point(position)
        place = (scenario, point, truth_at(truth, region, point))
        return [
            Breach(region, Observed(limit.metric, *place, found.value, found.se, summary.trials))
        ]
    return []


def _found(observed: Observed) -> str:
    error = f" (se {observed.se:.1g})" if observed.se else ""
    return f"{observed.value:.3g}{error} at {point_text(observed.at or {})}"


def _warning(verdict: Verdict, breaches: Sequence[Breach]) -> str:
    places = " and ".join(_found(one.observed) for one in breaches)
    region = dict(itertools.chain.from_iterable(one.region.items() for one in breaches))
    for one in breaches:  # one region may hold fixed what another varies
        region |= ranges_of(one.region)
    return (
        f"`{verdict.metric}` is held to {verdict.max:g} only in the scenarios listed. Next to "
        f"{verdict.scenario} it is {places}. To hold it there too, add this line to the scenario "
        f"{verdict.scenario}, and calibrate again: region: {region_text(region)}"
    )
