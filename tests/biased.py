"""A z-test whose statistic is biased by nuisance values, so that its size is known in closed form.

The bias is a sum of Gaussian bumps over `site.x`. The spec says what the exact method knows of it.
"""

import itertools
from contextlib import contextmanager
from typing import Annotated, Literal
from unittest.mock import patch

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri

from phase23.designs.registry import DESIGNS
from phase23.protocol.design import Design
from phase23.protocol.fields import Count, Model, OpenProbability, PositiveDuration, Probability
from phase23.protocol.spec import Problem, Spec


class Bump(Model):
    at: list[float]
    width: float
    height: float


class Trial(Model):
    exact: Literal["true", "theory", "absent"] = "true"  # a theory knows nothing of the bias
    alpha: OpenProbability = 0.025
    bias: float = 0
    teeth: float = 0  # a further bias, at every n that is no multiple of 5
    bumps: list[Bump] = []
    futility: Probability = 0  # the chance of a non-binding stop, whatever the data


class Parameters(Model):
    n: Count


class Site(Model):
    x: list[Probability] = [0.0]
    median: PositiveDuration = 1


class Truth(Model):
    effect: float = 0
    site: Site = Site()
    rate: Probability = 0.3
    rates: list[Probability] | None = None
    arm: Annotated[int, Field(ge=1)] = 1


class BiasedSpec(Spec[Trial, Parameters, Truth]):
    merged_keys = ("site",)
    design: Literal["biased"]
    trial: Trial = Trial()


def bias(trial, x):
    """`x` has a row for each point."""
    total = np.full(len(x), trial.bias, float)
    for bump in trial.bumps:
        total += bump.height * np.exp(-np.square(x - bump.at).sum(axis=1) / (2 * bump.width**2))
    return total


def true_size(trial, alpha, x):
    return ndtr(ndtri(alpha) + bias(trial, np.atleast_2d(x)))


class Biased(Design):
    spec_model = BiasedSpec
    glossary = {"reject_nonbinding": "With futility ignored."}

    @property
    def methods(self):
        return ("simulation",) if self.spec.trial.exact == "absent" else ("simulation", "exact")

    @property
    def theory(self):
        return "normal theory" if self.spec.trial.exact == "theory" else None

    def problems(self):
        for name, truth in self.spec.scenarios.items():
            if truth.site.median > 100:
                yield Problem(("scenarios", name), "the events would never come")

    def metrics(self):
        return ["reject", *self.nonbinding_metrics().values(), "power", "patients"]

    def nonbinding_metrics(self):
        return {"reject": "reject_nonbinding"} if self.spec.trial.futility else {}

    def nearby_nulls(self, truth):
        return [{"site.x.0": (0.0, 1.0)}, {"rate": (0.1, 0.5)}]

    def cutoffs(self):
        return ["alpha", "futility"]

    def rules(self):
        return ["Reject if Z is high."]

    def chunk_size(self, method):
        return 20_000

    def _mean(self, truth, biased):
        shift = bias(self.spec.trial, np.array([truth.site.x]))[0] if biased else 0
        shift += biased * self.spec.trial.teeth * (self.spec.parameters.n % 5 > 0)
        return truth.effect * np.sqrt(self.spec.parameters.n) + shift

    def simulate(self, truth, trials, rng):
        # As with real patients, the random numbers of two points are the less alike, the further
        # apart these are.
        angle = np.pi / 2 * np.mean(truth.site.x)
        noise = np.array([np.cos(angle), np.sin(angle)]) @ rng.standard_normal((2, trials))
        return {"z": self._mean(truth, True) + noise, "coin": rng.random(trials)}

    def decide(self, records, truth):
        crossed = records["z"] > -ndtri(self.spec.trial.alpha)
        reject = crossed & (records["coin"] >= self.spec.trial.futility)
        return self._metrics(crossed, reject, truth, np.full(len(reject), self.spec.parameters.n))

    def exact(self, truth):
        trial = self.spec.trial
        crossed = ndtr(self._mean(truth, not self.theory) + ndtri(trial.alpha))
        return self._metrics(crossed, crossed * (1 - trial.futility), truth, self.spec.parameters.n)

    def _metrics(self, crossed, reject, truth, patients):
        found = {"reject": reject, "reject_nonbinding": crossed, "patients": patients}
        found["power"] = reject * (truth.effect > 0)
        return {name: found[name] for name in self.metrics()}


def spec(search=None, region=None, **trial):
    """A size of 0.025 and a power of 0.80, for which an unbiased test needs 126 patients."""
    dimensions = len(trial["bumps"][0]["at"]) if trial.get("bumps") else 1
    return {
        "format": 1,
        "design": "biased",
        "time_unit": "months",
        "trial": trial,
        "parameters": {"n": 150},
        "truth": {"site": {"x": [0] * dimensions}},
        "scenarios": {"H0": {"region": region} if region else {}, "H1": {"effect": 0.25}},
        "constraints": [
            {"metric": "reject", "scenarios": ["H0"], "max": 0.025},
            {"metric": "power", "scenarios": ["H1"], "min": 0.8},
        ],
        "calibration": {
            "search": {"n": [20, 400]} | (search or {}),
            "minimize": {"metric": "patients", "weights": {"H1": 1}},
        },
    }


ALPHA = {"alpha": [0.002, 0.05]}


def unit_region(dimensions):
    return {f"site.x.{axis}": [0, 1] for axis in range(dimensions)}


def cube(side, dimensions):
    """An even grid, with a row for each point."""
    return np.array(list(itertools.product(np.linspace(0, 1, side), repeat=dimensions)))


def random_bumps(rng, dimensions, count, widths):
    return [
        {
            "at": rng.uniform(-0.2, 1.2, dimensions).tolist(),
            "width": rng.uniform(*widths),
            "height": rng.uniform(-0.15, 0.3),
        }
        for _ in range(count)
    ]


@contextmanager
def registered():
    with patch.dict(DESIGNS, biased="tests.biased:Biased"):
        yield
