"""A closed test of two arms, of which only the first can be confirmed. All is in closed form.

Its error is about alpha / 2 under the global null, and alpha where the second arm works. So a
limit that is held under the global null alone lets alpha double.
"""

from contextlib import contextmanager
from typing import Literal
from unittest.mock import patch

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.designs.registry import DESIGNS
from phase23.protocol.design import Design, ErrorControl
from phase23.protocol.fields import Count, Model, OpenProbability, Probability
from phase23.protocol.spec import Spec

PARTIAL = "H0: only the second arm works"


class Trial(Model):
    alpha: OpenProbability = 0.025
    basis: Literal["theorem", "normal theory", "simulation"] = "normal theory"
    calculable: bool = False
    futility: Probability = 0  # the chance of a non-binding stop, whatever the data


class Parameters(Model):
    n: Count


class Truth(Model):
    effects: tuple[float, float] = (0, 0)
    bias: float = 0  # of the first arm's Z, as a control rate can cause. No proof allows for it.


class ClosedSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["closed"]
    trial: Trial = Trial()


class Closed(Design):
    spec_model = ClosedSpec
    glossary = dict.fromkeys(
        ("reject_nonbinding", "familywise_error_nonbinding"), "With futility ignored."
    )

    @property
    def methods(self):
        return ("simulation", "exact") if self.spec.trial.calculable else ("simulation",)

    def metrics(self):
        usual = ["reject", "familywise_error", "reject_1", "power", "patients"]
        return [*usual, *self.nonbinding_metrics().values()]

    def nonbinding_metrics(self):
        errors = ("reject", "familywise_error") if self.spec.trial.futility else ()
        return {name: f"{name}_nonbinding" for name in errors}

    def error_control(self):
        basis, alpha = self.spec.trial.basis, self.spec.trial.alpha
        return ErrorControl(basis, None if basis == "simulation" else alpha, "The test is closed.")

    def true_nulls(self, truth):
        return [effect <= 0 for effect in truth.effects]

    def partial_nulls(self, truth):
        return {
            "no arm works": truth.model_copy(update={"effects": (0.0, 0.0)}),
            "only the second arm works": truth.model_copy(update={"effects": (0.0, 10.0)}),
        }

    def nearby_nulls(self, truth):
        return [{"bias": (0.0, 0.6)}]

    def cutoffs(self):
        return ["alpha", "futility"]

    def rules(self):
        return ["Confirm the first arm if its Z is high, and the higher Z is higher still."]

    def chunk_size(self, method):
        return 20_000

    def _means(self, truth):
        return np.sqrt(self.spec.parameters.n) * np.array(truth.effects) + np.array([truth.bias, 0])

    def _bounds(self):
        return -ndtri(self.spec.trial.alpha), -ndtri(self.spec.trial.alpha / 2)

    def simulate(self, truth, trials, rng):
        z = self._means(truth) + rng.standard_normal((trials, 2))
        return {"first": z[:, 0], "highest": z.max(axis=1), "coin": rng.random(trials)}

    def decide(self, records, truth):
        own, joint = self._bounds()
        crossed = (records["first"] > own) & (records["highest"] > joint)
        reject = crossed & (records["coin"] >= self.spec.trial.futility)
        return self._metrics(crossed, reject, truth, np.full(len(reject), self.spec.parameters.n))

    def exact(self, truth):
        (own, joint), (first, second) = self._bounds(), self._means(truth)
        between = ndtr(first - own) - ndtr(first - joint)
        crossed = ndtr(first - joint) + between * ndtr(second - joint)
        reject = crossed * (1 - self.spec.trial.futility)
        return self._metrics(crossed, reject, truth, self.spec.parameters.n)

    def _metrics(self, crossed, reject, truth, patients):
        is_null = truth.effects[0] <= 0
        found = {
            "reject": reject,
            "reject_1": reject,
            "reject_nonbinding": crossed,
            "familywise_error": reject * is_null,
            "familywise_error_nonbinding": crossed * is_null,
            "power": reject * (not is_null),
            "patients": patients,
        }
        return {name: found[name] for name in self.metrics()}


def spec(metric="familywise_error", search=None, **trial):
    return {
        "format": 1,
        "design": "closed",
        "trial": trial,
        "parameters": {"n": 200},
        "scenarios": {"H0": {}, "H1": {"effects": [0.25, 0.25]}},
        "constraints": [
            {"metric": metric, "scenarios": ["H0"], "max": 0.025},
            {"metric": "power", "scenarios": ["H1"], "min": 0.8},
        ],
        "calibration": {
            "search": {"n": [20, 400]} | (search or {}),
            "minimize": {"metric": "patients", "weights": {"least_favorable": 1}},
        },
    }


@contextmanager
def registered():
    with patch.dict(DESIGNS, closed="tests.closed:Closed"):
        yield
