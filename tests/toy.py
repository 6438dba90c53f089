"""A two-stage z-test: a small design whose true operating characteristics are known.

The shared layers are tested on it, and it shows how little a design needs.
"""

from contextlib import contextmanager
from typing import Literal
from unittest.mock import patch

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.designs.registry import DESIGNS
from phase23.protocol.design import Design, Distribution, Given
from phase23.protocol.fields import Count, Duration, Model, OpenProbability
from phase23.protocol.spec import Problem, Spec
from phase23.search.by_simulation import SimulatedSearch

NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)


class Trial(Model):
    side: Literal["upper", "two_sided"] = "upper"
    binding: bool = False
    share: OpenProbability = 0.5
    wait: Duration = 0
    looks: list[float] = []


class Parameters(Model):
    n1: Count
    n: Count
    futility: float
    efficacy: float


class Truth(Model):
    effect: float
    skewed: bool = False
    drift: float = 0  # of the last Z: a departure that the exact method knows nothing of


class ToySpec(Spec[Trial, Parameters, Truth]):
    design: Literal["toy"]
    trial: Trial = Trial()


class Toy(Design):
    spec_model = ToySpec
    glossary = {"final_z": "The last statistic, in the trials that go on."}
    methods = ("simulation", "exact")
    theory = "normal theory"

    def problems(self):
        if self.spec.parameters.n1 >= self.spec.parameters.n:
            yield Problem(("parameters", "n1"), "the first stage must be smaller than the trial")

    def metrics(self):
        return ["reject", "power", "early_stop", "patients", "final_z"]

    def cutoffs(self):
        return ["futility", "efficacy"]

    def rules(self):
        return ["Stop if the first Z is low, and reject if the last is high."]

    def simulate(self, truth, trials, rng):
        n1, n = self.spec.parameters.n1, self.spec.parameters.n
        noise = rng.standard_normal((2, trials))
        first = truth.effect * n1 + np.sqrt(n1) * noise[0]
        total = first + truth.effect * (n - n1) + np.sqrt(n - n1) * noise[1]
        return {"z1": first / np.sqrt(n1), "z": total / np.sqrt(n) + truth.drift}

    def decide(self, records, truth):
        given = self.spec.parameters
        stop = records["z1"] < given.futility
        reject = ~stop & (records["z"] >= given.efficacy)
        return {
            "reject": reject,
            "power": reject & (truth.effect > 0),
            "early_stop": stop,
            "patients": np.where(stop, given.n1, given.n),
            "final_z": Given(records["z"], ~stop),
        }

    def exact_misfit(self, truth):
        return "the data are skewed" if truth.skewed else None

    def exact(self, truth):
        n1, n, futility, efficacy = dict(self.spec.parameters).values()
        mean = truth.effect * np.sqrt(n1)
        half = max(mean + 9 - futility, 0) / 2
        z1 = futility + half * (NODES + 1)
        density = half * WEIGHTS * np.exp(-((z1 - mean) ** 2) / 2) / np.sqrt(2 * np.pi)
        lead = z1 * np.sqrt(n1) + truth.effect * (n - n1) - efficacy * np.sqrt(n)
        reject, stop = density @ ndtr(lead / np.sqrt(n - n1)), ndtr(futility - mean)
        return {
            "reject": reject,
            "power": reject * (truth.effect > 0),
            "early_stop": stop,
            "patients": Distribution(np.array([n1, n]), np.array([stop, 1 - stop])),
        }


TEXT = """\
format: 1
design: toy
name: Toy
time_unit: years
parameters: {n1: 40, n: 130, futility: 0.3, efficacy: 1.65}
scenarios:
  H0: {effect: 0}
  H1: {effect: 0.25}
constraints:
  - {metric: reject, scenarios: [H0], max: 0.05}
  - {metric: power, scenarios: [H1], min: 0.8}
calibration:
  search: {n1: [5, 100], n: [20, 300], futility: [-2, 2], efficacy: [0, 3]}
  minimize: {metric: patients, weights: {H0: 1, least_favorable: 1}}
simulation: {trials: 4000, seed: 1}
"""
# With a futility bound that never binds, the toy is the fixed-sample z-test.
FIXED = {
    "parameters": {"n1": 1, "n": 200, "futility": -9, "efficacy": 2},
    "calibration.search": {"n": [20, 300], "efficacy": [0, 3]},
}
CUTOFF_ONLY = FIXED | {
    "calibration": {
        "search": {"efficacy": [1, 2.5]},
        "maximize": {"metric": "power", "weights": {"H1": 1}},
    }
}
FOUR_TIMES = FIXED | {"scenarios.H1.effect": 0.125, "calibration.search.n": [100, 900]}


def z_test_patients(size=0.05, power=0.8):
    """By the formula, for FOUR_TIMES."""
    return ((ndtri(1 - size) + ndtri(power)) / 0.125) ** 2


def misled():
    """For CUTOFF_ONLY: a search whose whole ladder has sizes just above the limit."""
    ladder = [{"efficacy": bound} for bound in (1.644, 1.64, 1.63, 1.6)]
    return patch.object(SimulatedSearch, "_ladder", return_value=ladder)


@contextmanager
def registered():
    with patch.dict(DESIGNS, toy="tests.toy:Toy"):
        yield


def true_values(spec, parameters):
    """By scenario, the exact metrics at these parameters."""
    design = Toy(spec._design.spec.model_copy(update={"parameters": Parameters(**parameters)}))
    return {name: design.exact(truth) for name, truth in design.spec.scenarios.items()}


def breaks_a_constraint(spec, parameters):
    true = true_values(spec, parameters)
    return true["H0"]["reject"] > 0.05 or true["H1"]["power"] < 0.8
