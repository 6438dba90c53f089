"""All that a search has measured, as arrays by candidate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from phase23.evaluation.space import Box, Values
from phase23.results.estimates import Summary
from phase23.search.scoring import Need, Reading
from phase23.stats.arrays import Floats

_ABSENT = (np.nan,) * 4


class Measured(NamedTuple):
    """One metric, by candidate. It is NaN where a candidate has none."""

    value: Floats
    se: Floats
    trials: Floats  # of the scenario; 0 if it is exact
    counted: Floats  # of a simulated rate, the trials that have it; else 0


@dataclass(frozen=True)
class Log:
    positions: Floats  # by candidate and axis
    values: Sequence[Values] = ()
    batches: Sequence[str] = ()
    _tables: Mapping[Need, Floats] = field(default_factory=dict)  # by candidate and field

    @classmethod
    def empty(cls, box: Box) -> "Log":
        return cls(np.zeros((0, len(box.axes))))

    def with_more(self, readings: Sequence[Reading], needs: Sequence[Need], box: Box) -> "Log":
        def table(need: Need) -> Floats:
            rows = [_row(one.summaries.get(need.scenario), need.metric) for one in readings]
            return np.vstack([self._table(need), np.reshape(rows, (-1, len(_ABSENT)))])

        values = [one.values for one in readings]
        return Log(
            np.vstack([self.positions, *box.rows(values)]),
            [*self.values, *values],
            [*self.batches, *(one.batch for one in readings)],
            {need: table(need) for need in dict.fromkeys([*self._tables, *needs])},
        )

    def measured(self, need: Need) -> Measured:
        return Measured(*self._table(need).T)

    def _table(self, need: Need) -> Floats:
        return self._tables.get(need, np.full((len(self.values), len(_ABSENT)), np.nan))


def _row(summary: Summary | None, metric: str) -> tuple[float, ...]:
    found = summary.mean(metric) if summary else None
    return (*found, summary.trials, summary.counted(metric)) if summary and found else _ABSENT
