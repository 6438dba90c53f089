"""The design's statistics and decision on one trial's data."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.inoue.description import PROBABILITIES, cutoffs_by_look
from phase23.designs.inoue.intake import Intake, Occasion
from phase23.designs.inoue.model import HORIZONS, LEVELS, Levels, Ranges, Ruling, empty_paths
from phase23.designs.inoue.numerics.posterior import TOLERANCE, superiority, window_of
from phase23.designs.inoue.patients import KnownPatients, accrual_if_expanded, tally_patients
from phase23.designs.inoue.rules import Place, apply_rules, store
from phase23.designs.inoue.setup import cutoffs_of, half_a_draw, plan_of, tree_of
from phase23.designs.inoue.spec import InoueSpec, Trial
from phase23.designs.inoue.summaries import Posterior, SampledProbability, summary_table
from phase23.designs.inoue.trials import TrialAtLook, forecast, forecaster_of
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Decision, Finding, TrialData
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats
from phase23.stats.draws import trial_keys

Cuts = Mapping[str, float | None]  # the cutoffs in force, by name

POSTERIOR_DRAWS, REPLAY_DRAWS = 300_000, 10_000
_DOUBT = 2.5  # standard errors
_ROUGH, _NEAR = 0.004, 0.05
_REPEATS, _OFTEN = 1000, 0.05
_RULES = {
    "predictive_1": ("efficacy", "futility"),
    "predictive_2": ("efficacy", "futility", "expand"),
}
DECISIONS: dict[Ruling, Decision] = {
    Ruling.CONTINUE: "continue",
    Ruling.EXPAND: "expand",
    Ruling.EFFICACY: "efficacy",
    Ruling.FUTILITY: "futility",
    Ruling.UNEXPANDED: "futility",
    Ruling.INCONCLUSIVE: "futility",
}
_SENTENCES = {
    Ruling.CONTINUE: "Continue the trial: no rule is met.",
    Ruling.EXPAND: "Continue, and organize phase III: the rule for expanding is met.",
    Ruling.EFFICACY: "Stop and conclude that the experimental arm is superior: the efficacy "
    "rule, with its cutoff {efficacy:.4g}, is met.",
    Ruling.FUTILITY: "Stop: the futility rule, with its cutoff {futility:.4g}, is met.",
    Ruling.UNEXPANDED: "Stop for futility: phase II ends here, and the second predictive "
    "probability falls short of the {expand:.4g} needed to expand.",
    Ruling.INCONCLUSIVE: "End the trial without concluding superiority: this is the last look, "
    "and the efficacy cutoff {efficacy:.4g} is not reached.",
}


class Prediction(NamedTuple):
    shares: Floats  # the two predictive probabilities
    ruling: Ruling


class Monitor:
    """The simulation's rule, with any number of future data sets and all of them drawn."""

    def __init__(self, spec: InoueSpec, draws: int) -> None:
        self.tree, self.plan = tree_of(spec.trial), plan_of(spec.trial)._replace(draws=draws)
        self.cutoffs = cutoffs_of(spec.trial, spec.parameters, self.plan)
        ranges = Ranges(self.cutoffs, self.cutoffs)
        self._forecaster = forecaster_of(self.tree, self.plan, ranges, lazy=False)
        self._paths = empty_paths(1, self.plan, ranges)

    def predict(self, patients: KnownPatients, occasion: Occasion, key: np.uint64) -> Prediction:
        now, look, expanded_at = occasion
        accrual = accrual_if_expanded(self.plan, now if expanded_at is None else expanded_at)
        ranking = forecast(
            self._forecaster, patients, TrialAtLook(_place(occasion), now, accrual, key)
        )
        shares = (ranking[:, 1:-1] > self.cutoffs.superiority[look]).mean(axis=1)
        return Prediction(shares, self.apply_rules(ranking, occasion))

    def apply_rules(self, ranking: Levels, occasion: Occasion) -> Ruling:
        store(self._paths, _place(occasion), ranking, self.cutoffs)
        return apply_rules(self._paths, _place(occasion), self.cutoffs)

    def superiority(self, patients: KnownPatients, look: int, key: np.uint64) -> SampledProbability:
        """On the tuned path: to its full precision near the cutoff, and roughly elsewhere."""
        tally, sampler = tally_patients(self.tree, patients), self._forecaster.sampler
        rough = superiority(self.tree, tally, window_of(0, 1, _ROUGH), sampler, key)
        if abs(rough - self.cutoffs.superiority[look] / LEVELS) > _NEAR:
            return SampledProbability(rough, _ROUGH)
        return SampledProbability(
            superiority(self.tree, tally, window_of(0, 1), sampler, key), TOLERANCE
        )


def _place(occasion: Occasion) -> Place:
    """The rules ask only whether the trial has expanded, not when."""
    return Place(0, occasion.look if occasion.expanded_at is None else 0, occasion.look)


def analyze(spec: InoueSpec, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
    trial, replay = spec.trial, options.replay
    if replay is not None and not 0 <= replay < 2**64:
        raise InputError("--replay takes the key that was saved with a simulated trial.")
    intake = Intake(trial, data, options)
    patients, occasion = intake.patients, intake.occasion
    if options.final:  # the full trial is what there is now
        ended = trial.model_copy(update={"max_duration": min(trial.max_duration, occasion.now)})
        spec = spec.model_copy(update={"trial": ended})
    draws = trial.analysis_draws if replay is None else trial.predictive_draws
    key = trial_keys(rng, 1)[0] if replay is None else np.uint64(replay)

    monitor = Monitor(spec, draws)
    shares, ruling = monitor.predict(patients, occasion, key)
    first, second = (
        SampledProbability(share, _share_error(share, draws)) for share in shares.tolist()
    )
    posterior = Posterior(trial, patients, key, POSTERIOR_DRAWS if replay is None else REPLAY_DRAWS)
    now = posterior.superiority()
    if replay is not None:
        now = monitor.superiority(patients, occasion.look, key)

    estimates = {"superiority": now, "predictive_1": first, "predictive_2": second}
    cutoffs, summaries = _cutoffs_in_force(spec, occasion), posterior.summaries()
    notes, warnings = [*intake.notes], [*intake.warnings]
    if replay is None:
        for note, matters in _keep_off_the_ends(cutoffs, spec.trial, shares):
            (warnings if matters else notes).append(note)
        warnings += _close_calls(estimates, cutoffs)
        warnings += _luck_of_the_draws(spec, occasion, shares, ruling)
    return Finding(
        decision=DECISIONS[ruling],
        sentence=f"{_SENTENCES[ruling].format(**cutoffs)} The predictive probabilities are "
        f"{first.value:.3f} if accrual stops now and {second.value:.3f} for the full trial.",
        statistics={name: estimate.value for name, estimate in estimates.items()}
        | {"look": occasion.look + 1, "draws": draws, "posterior": summaries},
        cutoffs=cutoffs,
        errors={name: estimate.error for name, estimate in estimates.items()},
        tables=[_main_table(occasion, estimates, cutoffs), summary_table(summaries)],
        notes=notes,
        warnings=warnings,
    )


def _share_error(share: float, draws: int) -> float:
    """Binomial, and not 0 where all draws agree."""
    return math.sqrt((share * (1 - share) + 1 / draws) / draws)


def _cutoffs_in_force(spec: InoueSpec, occasion: Occasion) -> dict[str, float | None]:
    cutoffs = {name: values[occasion.look] for name, values in cutoffs_by_look(spec).items()}
    return cutoffs if occasion.expanded_at is None else cutoffs | {"expand": None}


def _keep_off_the_ends(
    cutoffs: dict[str, float | None], trial: Trial, shares: Floats
) -> Iterator[tuple[str, bool]]:
    """Change the cutoffs shown to those that the rules apply.

    For each change it gives a sentence, and whether a predictive probability lies in between.
    """
    half = half_a_draw(trial)
    for rule in _RULES["predictive_2"]:
        if (given := cutoffs[rule]) is not None:
            cutoffs[rule] = taken = max(given, half) if rule == "futility" else min(given, 1 - half)
            if taken != given:
                sentence = (
                    f"The {rule} cutoff {given:g} was simulated as a count among "
                    f"{trial.predictive_draws} data sets. Here it is taken as {taken:.4g}."
                )
                yield sentence, any(s != given and (s - given) * (s - taken) <= 0 for s in shares)


def _close_calls(estimates: Mapping[str, SampledProbability], cutoffs: Cuts) -> Iterator[str]:
    for name, rules in _RULES.items():
        value, error = estimates[name]
        for rule in rules:
            cutoff = cutoffs[rule]
            if cutoff is not None and 0 < cutoff < 1 and abs(value - cutoff) < _DOUBT * error:
                yield (
                    f"{name} ({value:.4f}) lies within Monte Carlo error of the {rule} cutoff "
                    f"({cutoff:.4g}). More `trial.analysis_draws` would settle it."
                )


def _luck_of_the_draws(
    spec: InoueSpec, occasion: Occasion, shares: Floats, ruling: Ruling
) -> Iterator[str]:
    """Say so if the simulated rule, with its few draws, would often have decided otherwise."""
    monitor, rng = Monitor(spec, spec.trial.predictive_draws), np.random.default_rng(0)
    draws = monitor.plan.draws
    others = 0
    for successes in rng.binomial(draws, shares, (_REPEATS, HORIZONS)):
        ranking = np.where(np.arange(draws + 2) <= successes[:, None], LEVELS, 0).astype(np.uint16)
        others += monitor.apply_rules(ranking, occasion) != ruling
    if others >= _OFTEN * _REPEATS:
        yield (
            f"The design was simulated with {draws} future data sets a look. With so few, about "
            f"{others / _REPEATS:.0%} of analyses of these data would decide otherwise. The "
            "protocol should say which number binds: it is set by `trial.analysis_draws`."
        )


def _main_table(
    occasion: Occasion, estimates: Mapping[str, SampledProbability], cutoffs: Cuts
) -> Table:
    rules = _RULES["predictive_2"]
    rows = [
        (label, *estimate, *(cutoffs[r] if r in _RULES.get(name, ()) else None for r in rules))
        for label, (name, estimate) in zip(PROBABILITIES, estimates.items(), strict=True)
    ]
    return Table(
        f"Look {occasion.look + 1}, at time {occasion.now:g}",
        ("Probability", "Value", "Error", "Efficacy", "Futility", "Expand"),
        rows,
        decimals=(None, 4, 4, 3, 3, 3),
        note=f"Future data succeed if Pr(Δ > 0) then exceeds {cutoffs['superiority']:.4g}.",
    )
