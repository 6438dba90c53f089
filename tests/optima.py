"""Calibrations of composed trials whose optimum is known, by quadrature or enumeration.

The true values are worked out here, with nothing of phase23.
"""

import itertools
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

NODES, WEIGHTS = np.polynomial.legendre.leggauss(64)
SIZE = {"metric": "reject", "scenarios": ["H0"], "max": 0.025}
BOTH = {"metric": "patients", "weights": {"H0": 1, "H1": 1}}


class Problem(NamedTuple):
    spec: dict
    # From the searched values in their order: the objective, and by how much each limit is passed.
    truth: Callable
    start: tuple = ()  # for the optimizer; without one, all values are whole and are enumerated

    @property
    def ranges(self):
        return list(self.spec["calibration"]["search"].values())

    @property
    def sense(self):
        return -1 if "maximize" in self.spec["calibration"] else 1

    def optimum(self):
        """With sizes taken as continuous, unless they are enumerated."""
        if not self.start:
            points = itertools.product(*(range(low, high + 1) for low, high in self.ranges))
            found = map(self.truth, points)
            return min(objective for objective, excesses in found if max(excesses) <= 0)
        start = np.array(self.start)
        unit = self.truth(start)[0]
        found = optimize.minimize(
            lambda scaled: self.sense * self.truth(scaled * start)[0] / unit,
            np.ones(len(start)),
            bounds=(np.array(self.ranges) / start[:, None]).tolist(),
            constraints={"type": "ineq", "fun": lambda one: -np.array(self.truth(one * start)[1])},
            tol=1e-11,
        )
        return self.sense * found.fun * unit

    def judged(self, result):
        """The true objective of a result's design, and whether that truly breaks a limit."""
        objective, excesses = self.truth(tuple(result.search.values.values()))
        return objective, max(excesses) > 2e-6


def density(z):
    return np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi)


def above(low, middle):
    """Nodes and weights from `low` up, for a density that lies around `middle`."""
    half = max(middle + 8 - low, 0.1) / 2
    return low + half * (NODES + 1), half * WEIGHTS


def gated(sizes, gates, bound, effect, sigma=1):
    """One arm and a control, whose Z takes σ as 1: the chance to reject, and the mean size."""
    sums, mass, before, patients = np.zeros(1), np.ones(1), 0, 0
    for size, gate in zip(sizes, [*gates, bound], strict=True):
        patients += 2 * (size - before) * mass.sum()
        spread, scale = sigma * np.sqrt(2 * (size - before)), np.sqrt(2 * size)
        z, weights = above(gate, effect * size / scale)
        steps = (z[:, None] * scale - sums - effect * (size - before)) / spread
        sums, mass, before = z * scale, weights * scale / spread * (density(steps) @ mass), size
    return mass.sum(), patients


def best_of(first, last, gate, bound, effects):
    """The best arm goes on if its Z reaches the gate: each arm's chance, and the mean size."""
    effects, (noise, weights) = np.array(effects), above(-8, 0)
    means, chances, going_on = effects * np.sqrt(first), [], 0
    for arm, mean in enumerate(means):
        own = mean + noise
        leads = ndtr(own[:, None] - np.delete(means, arm)).prod(axis=1) * density(noise) * weights
        z, z_weights = above(gate, mean / np.sqrt(2))
        joint = leads @ density(own[:, None] - np.sqrt(2) * z) * np.sqrt(2) * z_weights
        lead = z * np.sqrt(2 * first) + effects[arm] * (last - first) - bound * np.sqrt(2 * last)
        chances.append(joint @ ndtr(lead / np.sqrt(2 * (last - first))))
        going_on += joint.sum()
    return chances, (len(effects) + 1) * first + 2 * (last - first) * going_on


def spec_of(looks, effects, search, limits, objective=None, endpoint=None, control=0, bound=2.0):
    arms = len(effects)
    test = {"endpoint": "y", "method": "cumulative"}
    test["efficacy"] = {"z": [*[None] * (len(looks) - 1), bound]}
    return {
        "format": 1,
        "design": "seamless",
        "trial": {
            "arms": arms,
            "endpoints": {"y": endpoint or {"type": "normal", "sigma": 1}},
            "test": test,
        },
        "parameters": {"looks": {name: {"per": "arm", **look} for name, look in looks.items()}},
        "truth": {"control": {"y": control}},
        "scenarios": {"H0": {}, "H1": {"experimental": {"y": effects}}},
        "constraints": limits,
        "calibration": {"search": search, **(objective or {"minimize": BOTH})},
    }


def power_of(least, metric="reject"):
    return {"metric": metric, "scenarios": ["H1"], "min": least}


def looks_of(sizes, gates):
    looks = {
        f"look{number}": {"outcomes": size, "require": {"z": gate}}
        for number, (size, gate) in enumerate(zip(sizes, gates, strict=False), 1)
    }
    return looks | {"final": {"outcomes": sizes[-1]}}


def in_looks(sizes, gates, effect, power):
    """Every look's size is searched, and the last bound. The gates stay."""
    looks = looks_of(sizes, gates)
    search = {
        f"looks.{name}.outcomes": [look["outcomes"] // 3, 2 * look["outcomes"]]
        for name, look in looks.items()
    }
    search[f"test.efficacy.z.{len(gates)}"] = [1.6, 2.4]

    def truth(values):
        (size, under_null), (wins, patients) = (
            gated(values[:-1], gates, values[-1], one) for one in (0, effect)
        )
        return (under_null + patients) / 2, [size - 0.025, power - wins]

    return Problem(spec_of(looks, [effect], search, [SIZE, power_of(power)]), truth, (*sizes, 1.9))


TWO_STAGES = {
    "looks.look1.outcomes": [15, 140],
    "looks.final.outcomes": [150, 420],
    "looks.look1.require.z": [-0.5, 1.8],
    "test.efficacy.z.1": [1.6, 2.6],
}


def selecting(effects, power):
    looks = looks_of([60, 300], [0])
    if len(effects) > 1:
        looks["look1"]["select"] = {"by": "y", "best": 1}

    def truth(values):
        (sizes, under_null), (wins, patients) = (
            best_of(*values, one) for one in ([0] * len(effects), effects)
        )
        return (under_null + patients) / 2, [sum(sizes) - 0.025, power - wins[-1]]

    spec = spec_of(looks, effects, TWO_STAGES, [SIZE, power_of(power, "power")])
    return Problem(spec, truth, (90, 230, 0.5, 2.0))


def limited_mean():
    """The fewest patients under the alternative, with at most 270 under the null."""

    def truth(values):
        (size, under_null), (wins, patients) = (
            gated(values[:2], values[2:3], values[3], one) for one in (0, 0.3)
        )
        return patients, [size - 0.025, 0.85 - wins, under_null / 270 - 1]

    limits = [SIZE, power_of(0.85), {"metric": "patients", "scenarios": ["H0"], "max": 270}]
    objective = {"minimize": {"metric": "patients", "weights": {"H1": 1}}}
    spec = spec_of(looks_of([60, 300], [0]), [0.3], TWO_STAGES, limits, objective)
    return Problem(spec, truth, (80, 230, 0.5, 1.9))


def over_a_region():
    """The test takes σ as 1, and the size must hold for any σ from 0.8 to 1.15."""

    def truth(values):
        (size, _), (_, under_null), (wins, patients) = (
            gated(values[:2], values[2:3], values[3], *one) for one in ((0, 1.15), (0, 1), (0.3, 1))
        )
        return (under_null + patients) / 2, [size - 0.025, 0.8 - wins]

    control = {"mean": 0, "sigma": 1}
    spec = spec_of(
        looks_of([60, 300], [0]), [0.3], TWO_STAGES, [SIZE, power_of(0.8)], control=control
    )
    spec["scenarios"]["H0"] = {"region": {"control.y.sigma": [0.8, 1.15]}}
    return Problem(spec, truth, (80, 230, 0.5, 2.2))


@cache
def pooled_z(size):
    control, arm = np.meshgrid(*[np.arange(size + 1)] * 2, indexing="ij")
    pooled = (control + arm) / (2 * size)
    return (arm - control) / np.sqrt(np.maximum(2 * size * pooled * (1 - pooled), 1e-12))


@cache
def binomials(before, size, rate):
    """From so many responses among the first patients, to so many among all."""
    return stats.binom.pmf(
        np.arange(size + 1) - np.arange(before + 1)[:, None], size - before, rate
    )


def with_rates(first, last, rates, gate=0.4, bound=1.96):
    control, arm = (binomials(0, first, rate)[0] for rate in rates)
    passing = np.outer(control, arm) * (pooled_z(first) >= gate)
    final = binomials(first, last, rates[0]).T @ passing @ binomials(first, last, rates[1])
    return final[pooled_z(last) >= bound].sum(), 2 * first + 2 * (last - first) * passing.sum()


def binary():
    def truth(values):
        (size, under_null), (wins, patients) = (
            with_rates(*values, one) for one in ((0.2, 0.2), (0.2, 0.42))
        )
        return (under_null + patients) / 2, [size - 0.025, 0.8 - wins]

    search = {"looks.look1.outcomes": [8, 50], "looks.final.outcomes": [55, 130]}
    looks, limits = looks_of([30, 100], [0.4]), [SIZE, power_of(0.8)]
    return Problem(
        spec_of(looks, [0.42], search, limits, None, {"type": "binary"}, 0.2, 1.96), truth
    )


PROBLEMS = {
    "One size": in_looks([150], [], 0.3, 0.8),
    "Two sizes, one arm": selecting([0.3], 0.9),
    "Two sizes, the best of three": selecting([0.1, 0.1, 0.35], 0.8),
    "Three sizes": in_looks([70, 140, 260], [0, 0.8], 0.3, 0.9),
    "Four sizes": in_looks([40, 80, 130, 200], [-0.3, 0.4, 1], 0.33, 0.85),
    "Rates, with a saw in both sizes": binary(),
    "A limit on a mean": limited_mean(),
    "A region": over_a_region(),
}
