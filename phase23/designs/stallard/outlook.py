"""Conditional power: the chance that a real trial still ends with an arm confirmed."""

import math

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard.conduct import Statistics, crossed_bounds
from phase23.designs.stallard.plan import StoppingPlan
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats
from phase23.stats.closed_test import Choice, selected_statistics
from phase23.stats.differences import Contrast
from phase23.stats.sequential import Belief
from phase23.trial.metrics import at_look
from phase23.trial.sequential.outlook import power_ahead

_DRAWS = 40_000  # where the rest of the trial is simulated


def conditional_powers(
    plan: StoppingPlan, found: Statistics, size: float, rng: Generator
) -> tuple[dict[str, float], dict[str, float], Table]:
    """By assumption: the values, the standard errors of those that are simulated, and a table."""
    setup, now, alternative = plan.setup, found.cumulative.at(-1), plan.conversion.alternative
    trend = now.z()[:, 0] / math.sqrt(size)
    drifts = {"conditional_power": ("At the estimate", trend)}
    if alternative is not None:
        gain = setup.endpoint.effect_of(alternative) - setup.endpoint.null_effect
        label = f"At a {plan.conversion.scale.words} of {alternative:.4g}"
        drifts["conditional_power_alternative"] = label, gain / now.se[:, 0] / math.sqrt(size)
    null = "At the margin" if setup.endpoint.null_effect else "At no effect"
    drifts["conditional_power_null"] = null, 0 * trend
    look, bounds = len(found.statistic) - 1, plan.bounds._replace(lower=plan.obeyed_lower)
    is_incomplete = setup.defers_stage_one and look == 0
    # The combination test keeps its weights, whatever the sizes of its stages.
    enrolled = setup.stage_one if is_incomplete else size
    is_as_weighted = not setup.combines or math.isclose(enrolled, plan.stages[look], rel_tol=0.01)
    reads_more = setup.futility_off_statistic and look < len(plan.sizes) - 2
    is_one_path = len(trend) == 1 and is_as_weighted and not (is_incomplete or reads_more)

    def power(drift: Floats) -> float:
        if not is_one_path:
            return _simulated(plan, found, drift, enrolled, rng)
        z, sizes = found.statistic[-1].item(), np.array(plan.sizes)
        return power_ahead(z, look, sizes, bounds, Belief(drift.item()))

    values = {key: power(drift) for key, (_, drift) in drifts.items()}
    errors = {key: math.sqrt(p * (1 - p) / _DRAWS) for key, p in values.items() if not is_one_path}
    rows = [(drifts[key][0], value) for key, value in values.items()]
    note = "The chance that a later look confirms an arm, if the selected arms have this effect."
    return values, errors, Table("Conditional power", ["Effect", "Power"], rows, [None, 3], note)


def _simulated(
    plan: StoppingPlan, found: Statistics, drifts: Floats, size: float, rng: Generator
) -> float:
    """The rest of a combination test, from this size to the planned ones."""
    setup, look, arms = plan.setup, len(found.statistic) - 1, found.choice.arm[:, 0]
    assert found.stages is not None
    assert found.first_z is not None

    def stage_z(drifts: Floats, size: float) -> Floats:
        shared, own = rng.standard_normal(_DRAWS), rng.standard_normal((len(drifts), _DRAWS))
        noise = math.sqrt(setup.correlation) * shared + math.sqrt(1 - setup.correlation) * own
        return drifts[:, None] * math.sqrt(size) + noise

    first = found.first_z.repeat(_DRAWS, axis=1)
    gains = np.diff([size, *plan.stages[look + 1 :].clip(size)]).clip(1)
    if setup.defers_stage_one and look == 0:
        # The dropped arms' later outcomes are taken to follow their estimates.
        share = min(found.size.item() / setup.stage_one, 1)
        every = found.first_z[:, 0] / math.sqrt(found.size.item())
        every[arms] = drifts
        rest = stage_z(every, setup.stage_one * (1 - share))
        first = math.sqrt(share) * first + math.sqrt(1 - share) * rest
    past = found.stages.z()[1:].repeat(_DRAWS, axis=2)
    coming = np.array([stage_z(drifts, gain) for gain in gains])
    later = np.array([*past, *coming])
    choice = Choice(found.choice.arm.repeat(_DRAWS, axis=1), np.full(_DRAWS, len(arms)))
    statistic = selected_statistics(
        first, later, choice, plan.stages, setup.dunnetts(len(later) + 1)
    )
    statistic[: look + 1] = found.statistic
    so_far = first[arms] if setup.defers_stage_one and look == 0 else found.cumulative.z()[-1]
    cumulative = _cumulative(plan, found, so_far, coming, np.append(size, gains))
    crossed = crossed_bounds(plan, found._replace(statistic=statistic, cumulative=cumulative))
    crossed.futile[: look + 1] = crossed.rejected[: look + 1] = False
    return float(at_look(crossed.rejected, crossed.stopping_look()).any(axis=0).mean())


def _cumulative(
    plan: StoppingPlan, found: Statistics, so_far: Floats, coming: Floats, sizes: Floats
) -> Contrast:
    """By look, each arm's estimate on all its data, from Z so far and in each stage to come."""
    now, looks = found.cumulative.at(-1), len(found.statistic)
    parts = np.array([np.broadcast_to(so_far, coming[0].shape), *coming])
    totals = sizes.cumsum()[:, None, None]
    z = (parts * np.sqrt(sizes)[:, None, None]).cumsum(axis=0) / np.sqrt(totals)
    se = now.se * np.sqrt((found.size if looks == 1 else sizes[0]) / totals)
    # The looks that are past are not judged again, so this one stands in for them.
    places = np.arange(1 - looks, len(sizes)).clip(0)
    effect = plan.setup.endpoint.null_effect + z * se
    return Contrast(effect[places], se[places], test=z[places])
