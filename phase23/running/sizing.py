"""The size at which a trial has a given power, in few evaluations of that power.

By normal theory the probit of the power is linear in the root of the size, so the search is a
secant method on those scales.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import ndtri

from phase23.results.result import Estimate

_REACH = 8  # the sizes tried lie within this factor of the first
_LONGEST_STEP = 2  # as a factor of the root of the size
_SMALLEST = 5
_FLATTEST = 0.25  # the share of normal theory's slope below which a secant is not believed
_SURE = 3  # standard errors by which a power at the end of the range must miss its target


class Tried(NamedTuple):
    size: int
    power: Estimate
    is_matched: bool = True


@dataclass(frozen=True)
class SizeSearch:
    power: Callable[[int, int], Estimate]  # at a size, from so many trials
    target: float
    alpha: float  # one-sided, for the first step

    def run(self, start: int, rounds: Sequence[int]) -> Tried:
        """Each round has its own number of trials, and starts where the one before points."""
        sizes = range(max(start // _REACH, min(start, _SMALLEST)), _REACH * start + 1)
        for trials in rounds:
            found = self._round(start, trials, sizes)
            if not found.is_matched:
                break
            start = self._step([found], sizes)
        return found

    def size_error(self, found: Tried, power_error: float) -> float:
        """The error in the size that goes with one in the power, by normal theory."""
        probit = float(ndtri(self.target))
        density = math.exp(-(probit**2) / 2) / math.sqrt(2 * math.pi)
        return 2 * found.size * power_error / density / self._mean_z(probit)

    def _mean_z(self, probit: float) -> float:
        """The mean of Z at this power."""
        return max(probit - float(ndtri(self.alpha)), 0.1)

    def _round(self, size: int, trials: int, sizes: range) -> Tried:
        """It ends within a standard error of the target, or where no size is left to try."""
        tried: list[Tried] = []
        while size in sizes:
            tried.append(now := Tried(size, self.power(size, trials)))
            if self._miss(now) <= now.power.se:
                return now
            too_small = now.power.value < self.target
            sizes = range(size + 1, sizes.stop) if too_small else range(sizes.start, size)
            size = self._step(tried, sizes) if sizes else 0
        if len({one.power.value < self.target for one in tried}) == 2:
            return min(tried[::-1], key=self._miss)
        return now._replace(is_matched=self._miss(now) <= _SURE * now.power.se)

    def _miss(self, tried: Tried) -> float:
        return abs(tried.power.value - self.target)

    def _step(self, tried: Sequence[Tried], sizes: range) -> int:
        root, probit = _on_linear_scales(tried[-1])
        slope = self._mean_z(probit) / root
        if len(tried) > 1:
            earlier_root, earlier_probit = _on_linear_scales(tried[-2])
            slope = max((probit - earlier_probit) / (root - earlier_root), _FLATTEST * slope)
        step = (float(ndtri(self.target)) - probit) / slope
        wanted = min(max(root + step, root / _LONGEST_STEP), root * _LONGEST_STEP) ** 2
        return min(max(round(wanted), sizes[0]), sizes[-1])


def _on_linear_scales(tried: Tried) -> tuple[float, float]:
    return math.sqrt(tried.size), float(ndtri(min(max(tried.power.value, 1e-4), 1 - 1e-4)))
