"""A real trial's data as the posterior takes them, and the decision that follows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phase23.designs.thall.cutoffs import decision_at, finite_ratio
from phase23.designs.thall.model import model_of
from phase23.designs.thall.numerics.inputs import TARGET, UNKNOWN, Data, Regressions
from phase23.designs.thall.numerics.ratio import EVERYWHERE, best_arm, log_probabilities
from phase23.designs.thall.spec import Parameters, ThallSpec, Trial
from phase23.protocol.data import Decision, TrialData
from phase23.stats.arrays import Floats


class Conclusion(NamedTuple):
    decision: Decision
    arm: int  # the best, by its number in the spec
    log_ratio: float

    def differs_from(self, other: "Conclusion") -> bool:
        """After a stop it does not matter which arm was the best."""
        if self.decision != other.decision:
            return True
        return self.decision != "futility" and self.arm != other.arm

    def in_words(self, data: TrialData) -> str:
        ratio = finite_ratio(self.log_ratio)
        return f"{self.decision} (R = {ratio:.3g} for arm {data.labels[self.arm]})"


def quick_conclusion(
    spec: ThallSpec, stage: int, arms: Sequence[int], seen: Data, model: Regressions | None = None
) -> Conclusion:
    """Computed as a simulation would."""
    logs = log_probabilities(seen, model or model_of(spec.trial), EVERYWHERE)
    return conclusion(stage, arms, seen, logs, spec.parameters)


def conclusion(
    stage: int, arms: Sequence[int], seen: Data, logs: Floats, parameters: Parameters
) -> Conclusion:
    place, log_ratio = best_arm(seen, logs)
    decision = decision_at(stage, log_ratio, logs[place - 1, TARGET], parameters)
    return Conclusion(decision, arms[place - 1], log_ratio)


def seen_data(trial: Trial, data: TrialData, arms: Sequence[int]) -> Data:
    """The data of the standard and of `arms`, which are numbered from 1."""
    time, event = data.columns["time"], data.columns["event"] == 1
    if (instant := event & (time <= 0)).any():
        raise data.refuse(int(instant.argmax()), "time", "an event needs a time above 0")
    effects = trial.priors.effects()
    terms = np.empty((len(time), len(effects)))
    for place, effect in enumerate(effects):
        values = data.columns[effect.covariate]
        if effect.needs_positive() and (values <= 0).any():
            reason = f"the model has {effect.label()}, which needs a value above 0"
            raise data.refuse(int(np.argmax(values <= 0)), effect.covariate, reason)
        terms[:, place] = trial.population.coded(effect, values)
    numbers = np.full(trial.arms + 1, -1)
    numbers[[0, *arms]] = range(len(arms) + 1)
    toxicity = np.nan_to_num(data.columns["toxicity"], nan=UNKNOWN).astype(np.int64)
    return Data(len(arms) + 1, numbers[data.arm], time.astype(float), event, toxicity, terms)
