"""The selected arm's estimate and limits, by the stagewise ordering of the best arm's Z.

The lower limit and the estimate are worked out as if all arms were as good as the selected one,
which is when selection flatters it most. The upper limit is worked out as if it had had no rival.
"""

from dataclasses import dataclass

import numpy as np

from phase23.stats.arrays import Floats
from phase23.stats.maximum import dunnett
from phase23.stats.stagewise import Ordering
from phase23.trial.statistics import Rates
from phase23.trial.testing.estimation import Estimator, Interval, Leader


@dataclass(frozen=True, kw_only=True)
class SelectedArm(Estimator):
    """A combination test is inverted as any other is."""

    sizes: Floats  # per arm

    def adjusted(self, leader: Leader, look: int, tabulated: bool = True) -> Interval:
        method = self._by_ordering if self.is_cumulative else super().adjusted
        low, value, high = method(leader, look, tabulated)
        if isinstance(leader.whole, Rates):
            # A continuity correction of half a response. That of the lower limit fades toward the
            # null hypothesis, where the limit must agree with the test.
            half = 0.5 / self.sizes[look]
            low = low - np.clip((low - leader.whole.endpoint.null_effect) / 2, 0, half)
            value = np.maximum(value - half, low)
        return Interval(low, value, high)

    def _by_ordering(self, leader: Leader, look: int, tabulated: bool) -> Interval:
        whole, arms = self.tested or leader.whole.invertible, self.intersection.hypotheses
        z = whole.z_against(leader.whole.endpoint.null_effect)

        def limit(obeyed: Floats | None, arms: int, level: float) -> Floats:
            ordering = self._from_selection(look, obeyed)._replace(arms=arms)
            return whole.null_at(z - ordering.means(z, level, tabulated))

        # The lower limit counts on futility only if the test does, so the two always agree.
        return Interval(
            limit(self.advisory if self.track.stopping.binding else None, arms, self.level),
            limit(self.advisory, arms, 0.5),
            limit(self.advisory, 1, 1 - self.level),
        )

    def _from_selection(self, look: int, obeyed: Floats | None) -> Ordering:
        upper, lower = self.bounds, np.full(look, -np.inf) if obeyed is None else obeyed
        stops = np.flatnonzero(np.isfinite(upper[:look]) | np.isfinite(lower[:look]))
        *earlier, _ = looks = sorted({0, *stops.tolist(), look})
        return Ordering(
            tuple(self.track.information_at(looks).tolist()),
            tuple(upper[earlier].tolist()),
            tuple(lower[earlier].tolist()),
            correlation=self.intersection.correlation,
        )

    def ordering(self, look: int, obeyed: Floats | None = None) -> Ordering:
        """The closed test's statistic moves as one Z does, but for the slope of Dunnett's score."""
        arms, own = self.intersection.hypotheses, self._from_selection(look, self.advisory)
        if arms == 1 or not np.isfinite([*own.upper, *own.lower]).any():
            return super().ordering(look, obeyed)
        _, slope = dunnett(arms, own.correlation).invert(np.zeros(1), arms)
        return own._replace(boost=slope.item())
