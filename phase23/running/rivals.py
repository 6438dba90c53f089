"""Several settings of a design's cutoffs, decided on the same simulated trials."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.random import Generator

from phase23.protocol.design import SPREAD, AnyDesign, Outcomes, quantile_metrics
from phase23.protocol.goal import Range
from phase23.results.tally import Tally
from phase23.running.shared import Shared


@dataclass(frozen=True)
class Rivals:
    """A worker makes the designs, and keeps no trial beyond its chunk."""

    design_at: Shared[Callable[[Mapping[str, float]], AnyDesign | str]]
    settings: Sequence[Mapping[str, float]]  # of all the searched names; only cutoffs differ
    cutoffs: Collection[str]
    metrics: Collection[str]  # that are wanted
    nonbinding: Mapping[str, str]  # as in the goal
    is_rough: bool  # it only guides a search

    @cached_property
    def designs(self) -> dict[int, AnyDesign]:
        """By their place among the settings, those that make a design."""
        made = enumerate(map(self.design_at.value, self.settings))
        return {index: one for index, one in made if not isinstance(one, str)}

    def tally(self, truth: Any, trials: int, rng: Generator) -> Tally:
        """`Tally.of_rival` gives each one's part."""
        if not self.designs:
            return Tally.of_rivals({})
        first = next(iter(self.designs.values()))
        record = first.record_roughly if self.is_rough else first.record
        records = record(truth, trials, rng, self._ranges())
        spread = [name for name in SPREAD if set(quantile_metrics([name])) & set(self.metrics)]
        wanted = {*self.metrics, *spread}
        tallies = {}
        for index, design in self.designs.items():
            same = stand_ins(design, self.nonbinding)
            found = design.decide_some(records, truth, {same.get(one, one) for one in wanted})
            outcomes: Outcomes = {
                name: found[same.get(name, name)]
                for name in dict.fromkeys([*found, *same])
                if name in wanted and same.get(name, name) in found
            }
            tallies[index] = Tally.of(outcomes, spread)
        return Tally.of_rivals(tallies)

    def _ranges(self) -> dict[str, Range]:
        by_name = {name: [self.settings[at][name] for at in self.designs] for name in self.cutoffs}
        return {name: Range(min(values), max(values)) for name, values in by_name.items()}


def stand_ins(design: AnyDesign, nonbinding: Mapping[str, str]) -> dict[str, str]:
    """A candidate without a futility rule has nothing to ignore, and so lacks those metrics."""
    own = design.nonbinding_metrics()
    return {ignoring: name for name, ignoring in nonbinding.items() if name not in own}
