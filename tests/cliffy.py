"""Several arms with a z-test each: metrics with cliffs, whose worst values are known.

An arm's statistic is normal, with a variance of 1 and independent of the others. Its mean rises
with the arm's distance from the edge of its null, with a bump over the control rate, and with what
it borrows from the arms that work. So the familywise error jumps on each edge, and the power, which
needs a best arm to lead, jumps at each tie.
"""

import itertools
from contextlib import contextmanager
from typing import Literal
from unittest.mock import patch

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.designs.registry import DESIGNS
from phase23.protocol.design import Design
from phase23.protocol.fields import Count, Model, OpenProbability, Probability
from phase23.protocol.regions import truth_at
from phase23.protocol.spec import Spec
from tests.biased import Bump, bias

NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)
ROUNDING = 1e-12
DENSE = 401  # points along the one value over which a true worst is sought by brute force


class Trial(Model):
    exact: Literal["true", "theory", "absent"] = "true"
    alpha: OpenProbability = 0.025  # of each arm's test
    odds_ratio: float = 1  # to the control, of the rate on the edge of a null
    margin: float = 0  # by which that edge is then lowered
    lends: list[float] = []  # by arm: the share of its effect, if it works, that the others get
    bias: float = 0
    bumps: list[Bump] = []


class Parameters(Model):
    n: Count


class Truth(Model):
    control: Probability
    rates: list[Probability]


class CliffySpec(Spec[Trial, Parameters, Truth]):
    design: Literal["cliffy"]


def edge(trial, control):
    return trial.odds_ratio * control / (1 + (trial.odds_ratio - 1) * control) - trial.margin


class Cliffy(Design):
    spec_model = CliffySpec

    @property
    def methods(self):
        return ("simulation",) if self.spec.trial.exact == "absent" else ("simulation", "exact")

    @property
    def theory(self):
        return "normal theory" if self.spec.trial.exact == "theory" else None

    def metrics(self):
        return ["familywise_error", "power", "patients"]

    def cutoffs(self):
        return ["alpha"]

    def rules(self):
        return ["Reject each null whose Z is high, and select the arm with the highest."]

    def chunk_size(self, method):
        return 20_000

    def true_nulls(self, truth):
        return [rate <= edge(self.spec.trial, truth.control) + ROUNDING for rate in truth.rates]

    def best(self, truth):
        rates = np.array(truth.rates)
        return (rates >= rates.max() - ROUNDING) & ~np.array(self.true_nulls(truth))

    def regime(self, truth):
        return tuple(self.true_nulls(truth)), tuple(self.best(truth))

    def _means(self, truth):
        trial = self.spec.trial
        effects = np.sqrt(self.spec.parameters.n) * (
            truth.rates - np.r_[edge(trial, truth.control)]
        )
        lent = np.maximum(effects, 0) * (trial.lends or 0)
        return effects + lent.sum() - lent + bias(trial, np.array([[truth.control]]))

    def simulate(self, truth, trials, rng):
        # As with real patients, an arm's random numbers change little by little with its rate.
        angles = np.pi * np.array(truth.rates)
        first, second = rng.standard_normal((2, trials, len(angles)))
        return {"z": self._means(truth) + np.cos(angles) * first + np.sin(angles) * second}

    def decide(self, records, truth):
        rejected, leader = records["z"] > -ndtri(self.spec.trial.alpha), records["z"].argmax(axis=1)
        return {
            "familywise_error": rejected[:, self.true_nulls(truth)].any(axis=1),
            "power": self.best(truth)[leader] & rejected.any(axis=1),
            "patients": np.full(len(leader), self.spec.parameters.n),
        }

    def exact(self, truth):
        means, cutoff = self._means(truth), -ndtri(self.spec.trial.alpha)
        low, high = max(cutoff, means.max() - 7), max(cutoff, means.max()) + 7
        gaps = (low + (high - low) * (NODES + 1) / 2)[:, None] - means
        leads = np.exp(-(gaps**2) / 2) / ndtr(gaps) * ndtr(gaps).prod(axis=1, keepdims=True)
        chances = (high - low) / 2 * WEIGHTS @ leads / np.sqrt(2 * np.pi)
        return {
            "familywise_error": 1 - ndtr(cutoff - means)[self.true_nulls(truth)].prod(),
            "power": chances[self.best(truth)].sum(),
            "patients": self.spec.parameters.n,
        }


def spec(arms, region, metric="familywise_error", n=150, **trial):
    """With a limit on the metric over the region, whose nominal point is no special one."""
    limit = {"max": 0.025} if metric == "familywise_error" else {"min": 0.8}
    return {
        "format": 1,
        "design": "cliffy",
        "trial": trial,
        "parameters": {"n": n},
        "truth": {"control": 0.3, "rates": [0] * arms},
        "scenarios": {"any": {"region": region}, "H1": {"rates": [0.55] + [0] * (arms - 1)}},
        "constraints": [{"metric": metric, "scenarios": ["any"], **limit}],
        "calibration": {
            "search": {"alpha": [0.0001, 0.05]},
            "maximize": {"metric": "power", "weights": {"H1": 1}},
        },
    }


def values_at(design, point):
    truth = truth_at(design.spec.scenarios["any"], design.spec.regions["any"], point)
    return design.exact(truth)


def _ranges(design):
    """Of the control, and of each arm."""
    region, truth = design.spec.regions["any"], design.spec.scenarios["any"]
    arms = [region[f"rates.{arm}"] for arm in range(len(truth.rates))]
    return region.get("control", (truth.control, truth.control)), arms


def highest_error(design):
    """A true null does most harm on its edge, and an arm that works at the top of its range."""
    controls, arms = _ranges(design)
    errors = []
    for control in np.unique(np.linspace(*controls, DENSE)):
        at = edge(design.spec.trial, control)
        for rates in itertools.product(*({min(max(at, low), high), high} for low, high in arms)):
            errors.append(design.exact(Truth(control=control, rates=rates))["familywise_error"])
    return max(errors)


def lowest_power(design):
    """With no borrowing: one arm is barely the best, and the others are as near as can be."""
    (control, _), arms = _ranges(design)
    lows, highs = np.transpose(arms)
    powers = []
    for arm in np.flatnonzero(highs > lows.max()):
        for rate in np.linspace(lows.max() + 2e-9, highs[arm], DENSE):
            rates = np.minimum(highs, rate - 1e-9)
            rates[arm] = rate
            powers.append(design.exact(Truth(control=control, rates=rates))["power"])
    return min(powers)


def random_error_problem(rng, arms, control_varies, exact):
    """Margins on either scale, edges at no round number, and any set of nulls as the worst."""
    region = {
        f"rates.{arm}": [round(rng.uniform(0.02, 0.12), 2), round(rng.uniform(0.45, 0.7), 2)]
        for arm in range(arms)
    }
    if control_varies:
        region["control"] = [0.25, 0.45]
    margins = [{}, {"margin": rng.uniform(0.02, 0.1)}, {"odds_ratio": rng.uniform(0.6, 0.9)}]
    bump = {"at": [rng.uniform(0.25, 0.45)], "width": rng.uniform(0.04, 0.1), "height": 0.3}
    lends = rng.uniform(-0.05, 0.1, arms).tolist()
    trial = margins[rng.integers(len(margins))] | {"bumps": [bump], "lends": lends}
    return spec(arms, region, exact=exact, alpha=0.01 / arms, **trial)


def random_power_problem(rng, arms, exact):
    """Every arm works, and their ranges overlap in part."""
    region = {
        f"rates.{arm}": [round(rng.uniform(0.35, 0.55), 3), round(rng.uniform(0.56, 0.9), 3)]
        for arm in range(arms)
    }
    return spec(arms, region, "power", exact=exact)


@contextmanager
def registered():
    with patch.dict(DESIGNS, cliffy="tests.cliffy:Cliffy"):
        yield
