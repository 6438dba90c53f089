"""The design in words, tables and figures."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from phase23.designs.thall.geometry import Geometry, geometry_of
from phase23.designs.thall.scenario import true_pairs
from phase23.designs.thall.spec import ThallSpec, Trial
from phase23.protocol.design import Estimates, Method
from phase23.protocol.exhibits import Figure, Line, Mark, Points, Region, Table
from phase23.protocol.wording import and_list, time_span
from phase23.stats.arrays import Floats
from phase23.trial.dropout import by_group

_MAX_LABELS = 30


def derived(trial: Trial) -> dict[str, Any]:
    geometry = geometry_of(trial)
    return {
        "sigma": geometry.sigma,
        "targets": geometry.targets.tolist(),
        "target_effects": geometry.effects(geometry.targets).tolist(),
    }


def rules(spec: ThallSpec) -> Iterator[str]:
    trial, parameters, goal = spec.trial, spec.parameters, spec.trial.goal
    targets = ", ".join(f"({t:.3g}, {y:.3g})" for t, y in geometry_of(trial).targets)
    patient = "the reference patient" if goal.reference else "a patient"
    yield (
        f"An arm is judged by a pair: {patient}'s chances of being event-free at "
        f"{time_span(goal.horizon, spec.time_unit)} and of toxicity. The standard's is taken to be "
        f"({goal.standard[0]:g}, {goal.standard[1]:g}). The target set holds every pair at least "
        f"as good as one on the line through {targets}. The null set holds the pairs that are no "
        "better than the standard's in either respect."
    )
    yield (
        "An arm's statistic R is the posterior probability that its effects against the standard "
        "lie in the target set, divided by that for the null set."
    )
    arms = "the experimental arm" if trial.arms == 1 else f"{trial.arms} experimental arms"
    waiting = trial.accrue_while_waiting
    yield (
        f"Stage 1: randomize between {arms} and the standard{_allocation(trial, 1)}, until "
        f"{parameters.M1} events have been seen in all.{_wait(spec, waiting.stage1)}"
    )
    yield (
        f"If the largest R is above {parameters.r1:g}, that arm goes on to stage 2. Otherwise the "
        "trial stops, and no arm is declared better."
    )
    counted = (
        "in these two arms since the stage 1 decision"
        if trial.stage2_events == "compared_arms"
        else f"in any arm since event {parameters.M1}"
    )
    yield (
        f"Stage 2: randomize between the selected arm and the standard{_allocation(trial, 2)}, "
        f"until there have been {parameters.M2} events {counted}.{_wait(spec, waiting.stage2)}"
    )
    least = parameters.min_pr_target
    also = f" and the probability of the target set is at least {least:g}," if least else ""
    yield (
        f"If R, from all patients of these two arms in both stages, is above {parameters.r2:g},"
        f"{also} the selected arm is declared better than the standard."
    )
    if _has_losses(spec):
        left = "both models" if trial.priors.toxicity_shift else "the toxicity model"
        yield (
            "A patient who drops out is censored then, and no later event counts. One whose "
            f"toxicity is missing, or who drops out within its window, is left out of {left}."
        )
    if "max_patients" in trial.model_fields_set:
        yield f"Accrual ends at {trial.max_patients} patients."
    if trial.max_duration:
        limit = time_span(trial.max_duration, spec.time_unit)
        yield (
            f"At {limit}, no stage waits for its events any longer. "
            "Each decision that remains still follows its wait for toxicity."
        )


def _has_losses(spec: ThallSpec) -> bool:
    losses = (loss for one in spec.scenarios.values() for loss in (one.dropout_hazard, one.missing))
    return any(by_group(loss, spec.trial.arms).any() for loss in losses)


def _ratio(trial: Trial, arms: int) -> str:
    if trial.allocation == 1:
        return ""
    if arms > 3:
        return f", with {trial.allocation:g} patients on each for one on the standard,"
    return f" in the ratio {f'{trial.allocation:g}:' * arms}1"


def is_minimized(trial: Trial, arms: int) -> bool:
    """Whether the coin is biased at all, in a stage with so many experimental arms."""
    least_share = min(trial.allocation, 1) / (1 + arms * trial.allocation)
    return (trial.minimization or 0) > least_share


def _allocation(trial: Trial, stage: int) -> str:
    arms = trial.arms if stage == 1 else 1
    if not is_minimized(trial, arms):
        return _ratio(trial, arms).removesuffix(",") or " with equal chances"
    if stage == 2:
        return f"{_ratio(trial, arms)} by minimization as before"
    balanced = and_list(trial.population.factors() or ["the arms' sizes"])
    coin = f"chance {trial.minimization:g} for the arm that gives the best balance"
    coin += "" if trial.allocation == 1 else ", or more if it has the larger share"
    return f"{_ratio(trial, arms)} by minimization on {balanced} ({coin})"


def _wait(spec: ThallSpec, accrue: bool) -> str:
    if not spec.trial.toxicity_window:
        return ""
    wait = f" Then wait {time_span(spec.trial.toxicity_window, spec.time_unit)} for toxicity"
    if not accrue:
        return f"{wait}, without accrual."
    used = "taken as known" if spec.trial.pending_toxicity == "known" else "not used yet"
    return f"{wait}. Accrual goes on, and the toxicity of those who enter meanwhile is {used}."


def caveats(spec: ThallSpec, method: Method) -> Iterator[str]:
    trial = spec.trial
    if method == "reference":
        yield (
            f"Each R was estimated from {trial.reference_draws:,} MCMC draws. That noise is part "
            "of the error rates shown. Where a chain seldom visited one of the two sets, R was "
            "found by numerical integration instead."
        )
    else:
        yield (
            "Each R was computed by numerical integration, to within a few percent wherever that "
            "could change a decision. The analysis of a real trial uses a finer rule."
        )
    yield "The error rates count on the trial stopping whenever the stage 1 rule says so."
    yield from _how_drawn(spec)
    if not spec.parameters.min_pr_target:
        yield (
            "An arm that is better in one respect and worse in the other can lie in neither set. "
            "R is then a ratio of two small probabilities, and can declare it better. The type I "
            "error does not cover that. A floor on the probability of the target set would guard "
            "against it, and this design has none."
        )
    if trial.arms > 1:
        yield (
            "The type I error is that of the global null. Only the best arm is tested, so other "
            "arms that work or fail make it less likely that an ineffective one is declared better."
        )
    if trial.pending_toxicity == "known" and any(dict(trial.accrue_while_waiting).values()):
        yield (
            "Toxicity is taken as known for patients who have not finished the window, which a "
            "real trial cannot do."
        )


def _how_drawn(spec: ThallSpec) -> Iterator[str]:
    trial, is_noisy = spec.trial, any(one.noise_sd for one in spec.scenarios.values())
    noise = " (with noise where a scenario adds it)" if is_noisy else ""
    effects = "no covariate effects"
    if trial.priors.effects():
        effects = "covariate effects at their prior means, no interaction with treatment"
    losses = "dropout and missing toxicities that are independent of the outcomes"
    yield (
        f"Event times were drawn from the lognormal model{noise}, with "
        f"σ = {geometry_of(trial).sigma:.3g}, {effects} and "
        f"{losses if _has_losses(spec) else 'no dropout'}."
    )
    if trial.elicited and "priors" not in trial.model_fields_set:
        yield "The physicians' tables in the spec played no part: no prior has been fitted to them."


def target_table(trial: Trial) -> Table:
    geometry = geometry_of(trial)
    pairs = np.vstack([geometry.standard, geometry.targets])
    names = ["standard", *(f"target {number}" for number in range(1, len(pairs)))]
    numbers = np.hstack([pairs, geometry.effects(pairs)]).tolist()
    return Table(
        "Targets",
        ("Pair", "Pr(event-free)", "Pr(toxicity)", "δT", "δY"),
        [(name, *row) for name, row in zip(names, numbers, strict=True)],
        decimals=(None, 3, 3, 3, 3),
        note=(
            f"δT is the effect on the log event time, with σ = {geometry.sigma:.3g}, and δY on the "
            "log odds of toxicity."
        ),
    )


def figures(spec: ThallSpec, estimates: Estimates) -> list[Figure]:
    """The paper's figures 1 and 2, each with the power of the scenarios run."""
    geometry, (pairs, texts) = geometry_of(spec.trial), _powers(spec, estimates)
    caption = (
        "Each number is the chance that an arm with that pair is declared better, when the others "
        "are like the standard."
    )
    if (pairs == geometry.standard).all(axis=1).any():
        caption += " At the standard's own pair it is the type I error."
    effects = geometry.effects(np.vstack([geometry.standard, geometry.targets, pairs]))
    margin = 0.15 * np.ptp(effects, axis=0) + 0.1
    low, high = effects.min(axis=0) - margin, effects.max(axis=0) + margin
    return [
        Figure(
            "The target set, as probabilities",
            f"Pr(event-free at {time_span(spec.trial.goal.horizon, spec.time_unit)})",
            "Pr(toxicity)",
            _marks(geometry, np.asarray, np.array([[0.0, 0], [1, 1]]), pairs, texts),
            caption,
            (-0.02, 1.1),
            (-0.04, 1.06),
        ),
        Figure(
            "The target set, as effects against the standard",
            "δT, on log event time",
            "δY, on log odds of toxicity",
            _marks(geometry, geometry.effects, np.array([low, high]), pairs, texts),
            caption,
            (low[0], high[0]),
            (low[1], high[1]),
        ),
    ]


def _powers(spec: ThallSpec, estimates: Estimates) -> tuple[Floats, list[str]]:
    """The scenarios that a single pair describes. Of several at one pair, the first is shown."""
    shown: dict[tuple[float, ...], str] = {}
    for name, metrics in estimates.items():
        truth = spec.scenarios[name]
        pairs = true_pairs(spec.trial, truth)
        arms = np.flatnonzero((pairs != pairs[0]).any(axis=1)).tolist()
        if len(arms) <= 1 and tuple(pairs[0]) == spec.trial.goal.standard:
            power = metrics[f"reject_{arms[0]}" if arms else "reject"]
            shown.setdefault(tuple(pairs[arms[0] if arms else 0]), _chance(power))
    return np.reshape(list(shown), (-1, 2)), list(shown.values())


def _chance(value: float) -> str:
    """Two decimals, unless they would pass for certainty."""
    text = f"{value:.2f}"
    return {"1.00": ">0.99", "0.00": "<0.01"}.get(text, text)


def _marks(
    geometry: Geometry,
    place: Callable[[Floats], Floats],
    frame: Floats,
    pairs: Floats,
    texts: list[str],
) -> list[Mark]:
    """In the domain to which `place` maps a pair, within the corners of `frame`."""
    (left, bottom), (right, top) = frame
    x, y = place(np.vstack([geometry.targets[:1], *geometry.line()[:, ::8]])).T
    null_x, null_y = place(geometry.standard)
    marks: list[Mark] = [
        Region([x[0], *x, right, right], [bottom, *y, y[-1], bottom], "target set"),
        Region([left, null_x, null_x, left], [null_y, null_y, top, top], "null set"),
        Line(x, y, "target line"),
    ]
    if texts:
        x, y = place(pairs).T
        marks.append(Points(x, y, "scenarios", texts if len(texts) <= _MAX_LABELS else ()))
    return marks
