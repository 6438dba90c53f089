"""The cutoffs as an analysis applies them, and the decisions that its draws leave close."""

from collections.abc import Iterator, Mapping

import numpy as np

from phase23.designs.inoue.description import cutoffs_by_look
from phase23.designs.inoue.model import HORIZONS
from phase23.designs.inoue.monitor import Monitor, Occasion, Prediction
from phase23.designs.inoue.setup import half_a_draw
from phase23.designs.inoue.spec import InoueSpec
from phase23.protocol.data import AnalysisOptions

Cuts = Mapping[str, float | None]  # the cutoffs in force, by name

_DOUBT = 2.5  # standard errors
_REPEATS, _OFTEN = 1000, 0.05
RULES = {
    "predictive_1": ("efficacy", "futility"),
    "predictive_2": ("efficacy", "futility", "expand"),
}


def cutoffs_in_force(spec: InoueSpec, occasion: Occasion, options: AnalysisOptions) -> Cuts:
    """As the rules apply them: with many draws, off the ends of their range."""
    cutoffs, half = _written_cutoffs(spec, occasion), half_a_draw(spec.trial)
    for rule in RULES["predictive_2"]:
        if options.replay is None and (given := cutoffs[rule]) is not None:
            cutoffs[rule] = max(given, half) if rule == "futility" else min(given, 1 - half)
    return cutoffs


def _written_cutoffs(spec: InoueSpec, occasion: Occasion) -> dict[str, float | None]:
    cutoffs = {name: values[occasion.look] for name, values in cutoffs_by_look(spec).items()}
    return cutoffs if occasion.expanded_at is None else cutoffs | {"expand": None}


def moved_cutoffs(
    spec: InoueSpec, look: Prediction, options: AnalysisOptions
) -> Iterator[tuple[str, bool]]:
    """For each, a sentence, and whether a predictive probability lies within the move."""
    in_force = cutoffs_in_force(spec, look.occasion, options)
    for rule, given in _written_cutoffs(spec, look.occasion).items():
        if given is not None and (taken := in_force[rule]) is not None and taken != given:
            sentence = (
                f"The {rule} cutoff {given:g} was simulated as a count among "
                f"{spec.trial.predictive_draws} data sets. Here it is taken as {taken:.4g}."
            )
            yield sentence, any(s != given and (s - given) * (s - taken) <= 0 for s in look.shares)


def close_calls(look: Prediction, cutoffs: Cuts) -> Iterator[str]:
    for name, (value, error) in look.estimates.items():
        for rule in RULES[name]:
            cutoff = cutoffs[rule]
            if cutoff is not None and 0 < cutoff < 1 and abs(value - cutoff) < _DOUBT * error:
                yield (
                    f"{name} ({value:.4f}) lies within Monte Carlo error of the {rule} cutoff "
                    f"({cutoff:.4g}). More `trial.analysis_draws` would settle it."
                )


def is_close(spec: InoueSpec, look: Prediction) -> bool:
    return _decided_otherwise(spec, look) >= _OFTEN


def _decided_otherwise(spec: InoueSpec, look: Prediction) -> float:
    """The share of analyses by the simulated rule, with its few draws, that would differ."""
    draws = spec.trial.predictive_draws
    monitor, rng = Monitor(spec, draws), np.random.default_rng(0)
    counts = rng.binomial(draws, look.shares, (_REPEATS, HORIZONS))
    return sum(monitor.ruling_with(one, look.occasion) != look.ruling for one in counts) / _REPEATS


def luck_of_the_draws(spec: InoueSpec, look: Prediction) -> Iterator[str]:
    draws = spec.trial.predictive_draws
    if (share := _decided_otherwise(spec, look)) >= _OFTEN:
        yield (
            f"The design was simulated with {draws} future data sets a look. With so few, about "
            f"{share:.0%} of analyses of these data would decide otherwise. The "
            "protocol should say which number binds: it is set by `trial.analysis_draws`."
        )
