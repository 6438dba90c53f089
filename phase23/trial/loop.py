"""The one loop: it takes many simulated trials at once, or a real one, through their looks.

Every trial is run through every look, and `history` later reads off where it stopped. So a search
can try other bounds on the same trials.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from phase23.stats.arrays import Floats
from phase23.trial.snapshot import Action, Snapshot
from phase23.trial.timing import Timing


class Step(NamedTuple):
    """A look, as far as the loop needs to know it."""

    timing: Timing
    rules: Sequence[Callable[[Snapshot], Action]] = ()
    # A date that the look also waits for, given the look as it would fall.
    not_before: Callable[[Snapshot], Floats] | None = None


class Sampler(ABC):
    """The source of a batch of trials' data, as it stands between two looks. It never changes."""

    @property
    @abstractmethod
    def start(self) -> Snapshot:
        """Before the first look."""

    @abstractmethod
    def cut(self, steps: Sequence[Step], state: Snapshot) -> tuple[Self, Snapshot]:
        """At the first of the looks that remain, after one that left this `state`."""

    @abstractmethod
    def going_on(
        self, before: Snapshot, ruled: Snapshot, steps: Sequence[Step]
    ) -> tuple[Self, Snapshot]:
        """From a look as the rules found it and left it, to the looks that remain.

        It also gives the state in which the trials really go on.
        """


class Held(NamedTuple):
    """A look as it took place."""

    states: Sequence[Snapshot]  # as the rules found it, and then as each of them left it
    after: Snapshot  # as the trials really went on
    at_cut: Sampler
    sampler: Sampler  # for the next look

    @property
    def before(self) -> Snapshot:
        return self.states[0]

    @property
    def ruled(self) -> Snapshot:
        return self.states[-1]

    def turned(self, state: Snapshot, steps: Sequence[Step]) -> "Held":
        """Had the trials gone on in this state instead, to these looks."""
        state = state.with_state(last_count=0, most_patients=0)  # those were for the other looks
        sampler, after = self.at_cut.going_on(self.before, state, steps)
        return self._replace(after=after, sampler=sampler)


def run(steps: Sequence[Step], sampler: Sampler, held: Sequence[Held] = ()) -> list[Held]:
    """All the looks, of which the first may have been `held` already."""
    held = list(held)
    while len(held) < len(steps):
        held.append(next_look(steps, sampler, state_after(held, sampler)))
        sampler = held[-1].sampler
    return held


def next_look(steps: Sequence[Step], sampler: Sampler, state: Snapshot) -> Held:
    ahead = remaining(steps, state)
    at_cut, now = sampler.cut(ahead, state)
    states = review(now, ahead[0].rules)
    if len(ahead) == 1:
        return Held(states, states[-1], at_cut, at_cut)
    sampler, after = at_cut.going_on(now, states[-1], ahead[1:])
    return Held(states, after, at_cut, sampler)


def state_after(held: Sequence[Held], sampler: Sampler) -> Snapshot:
    if not held:
        return sampler.start
    return held[-1].after.with_state(earlier=tuple(one.after for one in held))


def remaining(steps: Sequence[Step], state: Snapshot) -> list[Step]:
    """The looks to come, the last with the count that the rules have given it."""
    *ahead, last = steps[state.look :]
    if np.any(state.last_count):
        count = state.count_of_last(last.timing.count)
        last = last._replace(timing=replace(last.timing, count=count))
    return [*ahead, last]


def review(snapshot: Snapshot, rules: Sequence[Callable[[Snapshot], Action]]) -> list[Snapshot]:
    """Apply the rules in turn, each to the arms and populations that the one before has left."""
    states = [snapshot]
    for rule in rules:
        states.append(states[-1].after(rule(states[-1])))
    return states
