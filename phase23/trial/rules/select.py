"""The rule that chooses the arms that go on: by their estimates, or by a user's function."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from phase23.protocol.data import Decision
from phase23.protocol.design import Outcomes
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.fields import Arms, Model, NonNegative
from phase23.protocol.goal import Range
from phase23.protocol.spec import Key, Problem, unknown_endpoint
from phase23.stats.arrays import Bools, Floats
from phase23.trial.endpoints.endpoint import Value
from phase23.trial.metrics import numbered
from phase23.trial.rules.own import OwnRule, rules_in
from phase23.trial.rules.rule import TIE, Place, Rule, Setting
from phase23.trial.snapshot import Action, Snapshot
from phase23.trial.synopsis import selected_arms
from phase23.trial.testing.hypotheses import has_outcomes

if TYPE_CHECKING:
    from phase23.trial.history import Ending, History
    from phase23.trial.plan import Plan

_LAST = -1e300  # the score of an arm with no data


class Select(Model):
    by: str | Annotated[dict[str, Value], Field(min_length=1)] | None = None
    """An endpoint, or weights for a sum of the arms' own means and rates."""
    within: NonNegative | None = None
    """Keep the arms whose estimate is this close to the best one."""
    best: Arms | None = None
    """Keep at most this many."""
    prefer: Literal["first"] | None = None
    """Rank the arms as they are listed, and not by Z."""

    @model_validator(mode="after")
    def _has_a_rule(self) -> Self:
        if self.within is None and self.best is None:
            raise ValueError("give `best`, `within`, or a `rule` of your own")
        return self


class OwnSelect(Model):
    """The other keys are the rule's arguments."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float | bool | str | list[float | str]]
    rule: str
    """A function in the file that `--plugin` names."""


class SelectKeys(Model):
    select: Select | OwnSelect | None = None


class Selection(Rule):
    """What every way of choosing arms shares."""

    key = "select"
    Keys = SelectKeys
    order = 3
    part_words = {"select": "of the selection"}
    glossary = {"select_N": "Arm N is selected to go on."}
    chooses = True

    @classmethod
    def name_problems(cls, keys: Any, setting: Setting) -> Iterator[Problem]:
        if isinstance(given := keys.select, OwnSelect):
            yield from _own_rule_problems(given, setting)
        elif given:
            for name in given.by if isinstance(given.by, dict) else [given.by]:
                yield from unknown_endpoint((cls.key, "by"), name, setting.endpoints)

    @classmethod
    def of(cls, keys: Any, setting: Setting) -> "Selection | None":
        if isinstance(given := keys.select, OwnSelect):
            assert setting.plugin, "`name_problems` asks for it"
            own = OwnRule(setting.plugin, given.rule, given.model_extra or {}, setting.arm_names)
            return ByFunction(own, list(setting.endpoints))
        if given is None:
            return None
        by = given.by or setting.tested.name
        return ByRank(by, given.within, given.best, given.prefer == "first")

    def problems(self, place: Place) -> Iterator[Problem]:
        if place.plan.subgroup:
            yield Problem(
                (self.key,), "a trial with a subgroup chooses its population with `enrich`"
            )

    @property
    def keeps_fixed_number(self) -> bool:
        return False

    def ties(self, place: Place, snapshot: Snapshot) -> Bools:
        """The arms that rank equal with one that is kept, but are not."""
        return np.zeros_like(snapshot.arms)

    def metrics(self, plan: "Plan") -> Iterator[str]:
        yield from (f"select_{arm + 1}" for arm in range(plan.arms))

    def outcomes(self, place: Place, history: "History", end: "Ending") -> Outcomes:
        return {**numbered("select", end.kept[place.look])}

    def next_stage(self, place: Place, arms: Sequence[str]) -> tuple[str, Sequence[str]]:
        return "", [selected_arms(place.plan.open_arms[place.look + 1], place.plan.arms)]

    def doubts(self, place: Place, before: Snapshot) -> Iterator[str]:
        if self.ties(place, before).any():
            yield (
                "Arms tie at the selection, and the one that got a patient first is taken. If lots "
                "are drawn another way, give the result with --selected."
            )


def _own_rule_problems(given: OwnSelect, setting: Setting) -> Iterator[Problem]:
    plugin, key = setting.plugin, ("select", "rule")
    if plugin is None:
        yield Problem(key, "this rule is not known: name its Python file with --plugin")
    elif given.rule not in (known := rules_in(plugin)):
        has = ", ".join(known) or "no function marked with @phase23.rule"
        yield Problem(key, f"this rule is not known; {plugin.name} has {has}")
    elif misfit := OwnRule(plugin, given.rule, given.model_extra or {}, ()).misfit():
        yield Problem(("select",), misfit)


@dataclass(frozen=True)
class ByRank(Selection):
    """Keep the arms `within` reach of the best estimate, and then the `best` of those."""

    by: str | Mapping[str, float]  # an endpoint, or the weights of the arms' own means
    within: float | None = None
    best: int | None = None
    prefer_first: bool = False

    def problems(self, place: Place) -> Iterator[Problem]:
        plan = place.plan
        yield from super().problems(place)
        if (self.best or 0) > plan.arms:
            yield Problem((self.key, "best"), f"there are only {plan.arms} arms to select from")
        for endpoint in (plan.endpoints[name] for name in self._weights):
            if not any(measure.is_own for measure in endpoint.measures.values()):
                message = f"weights apply to means and rates, not to {endpoint.kind} endpoints"
                yield Problem((self.key, "by"), f"{message}; name one endpoint, without a weight")

    def notes(self, place: Place) -> Iterator[Problem]:
        for name, weight in self._weights.items():
            if weight * place.plan.endpoints[name].sign < 0:
                message = f"the largest sum wins, so this weight's sign favours a worse {name}"
                yield Problem((self.key, "by", name), message)

    @property
    def _weights(self) -> Mapping[str, float]:
        return {} if isinstance(self.by, str) else self.by

    @property
    def needs(self) -> Mapping[Key, Collection[str]]:
        return {(self.key,): [self.by] if isinstance(self.by, str) else self.by}

    @property
    def goes_by_order(self) -> bool:
        return self.prefer_first

    def most_open(self, arms: int) -> int:
        return min(arms, self.best or arms)

    @property
    def keeps_fixed_number(self) -> bool:
        return self.within is None

    def has_theory(self, place: Place) -> bool:
        is_by_test = self.by == place.plan.targets[0].endpoint.name
        return is_by_test and self.best == 1 and not self.prefer_first and self.within is None

    def scores(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        """By arm and trial, with larger ones better: the estimates, and what the arms rank by."""
        if isinstance(self.by, str):
            comparison, is_known = snapshot.compare(self.by), has_outcomes(snapshot, self.by)
            estimate = comparison.endpoint.sign * comparison.estimate
            return np.where(is_known, estimate, _LAST), np.where(is_known, comparison.z, _LAST)
        terms = [weight * snapshot.compare(name).arm_means for name, weight in self.by.items()]
        utility = np.nan_to_num(np.sum(terms, axis=0), nan=_LAST)
        return utility, utility

    def kept(self, snapshot: Snapshot) -> Bools:
        kept, (estimate, rank) = snapshot.arms, self.scores(snapshot)
        if self.within is not None:
            best = estimate.max(axis=0, where=kept, initial=-np.inf)
            kept = kept & (estimate >= best - self.within * (1 + TIE) - 1e-12 * np.abs(best))
        if self.best is not None:
            is_ahead = np.tri(len(kept), k=-1, dtype=bool)[..., None]  # by arm and rival
            if not self.prefer_first:
                is_ahead = _ahead_in_rank(_rounded(rank), snapshot, is_ahead)
            kept = kept & ((is_ahead & kept).sum(axis=1) < self.best)
        return kept

    def act(self, place: Place, snapshot: Snapshot) -> Action:
        return Action(arms=self.kept(snapshot))

    def ties(self, place: Place, snapshot: Snapshot) -> Bools:
        if self.best is None or self.prefer_first:
            return super().ties(place, snapshot)
        kept, rank = self.kept(snapshot), _rounded(self.scores(snapshot)[1])
        return ((rank[:, None] == rank) & kept).any(axis=1) & snapshot.arms & ~kept

    def summary(self, place: Place) -> str:
        named = place.plan.endpoints[self.by].named("for") if isinstance(self.by, str) else ""
        value, rank = f"estimate{named}", f"Z{named}"
        if self._weights:
            terms = " ".join(f"{weight:+g} × {name}" for name, weight in self._weights.items())
            value = rank = f"value of {terms.removeprefix('+')}"
        is_first = place.look == 0 and place.plan.looks[0].rules[0] is self
        arms = "arms" if is_first else "remaining arms"
        if self.within is not None:
            arms += f" whose {value} is within {self.within:g} of the best"
        if self.best is None:
            return f"The {arms} go on."
        count, verb = ("one", "goes") if self.best == 1 else (str(self.best), "go")
        order = "listed first" if self.prefer_first else f"with the best {rank}"
        if arms == "arms":
            return f"The {'arm' if self.best == 1 else f'{count} arms'} {order} {verb} on."
        return f"Of the {arms}, the {count} {order} {verb} on."

    def sentences(self, place: Place) -> Iterator[str]:
        yield self.summary(place)
        if self.best and not self.prefer_first:
            yield "Ties are broken at random."

    def tables(
        self, place: Place, before: Snapshot, after: Snapshot, names: Sequence[str]
    ) -> Iterator[Table]:
        estimate, rank = self.scores(before)
        title, columns = " by the weighted sum", {"Sum": estimate}
        if isinstance(self.by, str):
            title = place.plan.endpoints[self.by].named("by")
            columns = {"Estimate": before.compare(self.by).estimate, "Z": rank}
        rows: list[list[Cell]] = [
            [names[arm], *(one[arm, 0] for one in columns.values()), "yes" if kept else "no"]
            for arm, kept in enumerate(after.arms[:, 0])
            if before.arms[arm, 0]
        ]
        yield Table(f"Selection{title}", ["Arm", *columns, "Goes on"], rows)


def _ahead_in_rank(rank: Floats, snapshot: Snapshot, is_listed_ahead: Bools) -> Bools:
    """By arm, rival and trial. Lots break ties."""
    is_ahead, is_tied = rank > rank[:, None], rank == rank[:, None]
    if (is_tied & is_listed_ahead).any():
        lots = snapshot.lots
        is_ahead |= is_tied & np.where(lots == lots[:, None], is_listed_ahead, lots < lots[:, None])
    return is_ahead


def _rounded(values: Floats) -> Floats:
    """To 40 bits, so that values that differ only by rounding tie."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**40), exponent - 40)


@dataclass(frozen=True)
class ByFunction(Selection):
    own: OwnRule
    endpoints: Sequence[str]

    @property
    def reads(self) -> Collection[str]:
        return self.endpoints

    @property
    def goes_by_order(self) -> bool:
        return True

    def act(self, place: Place, snapshot: Snapshot) -> Action:
        return self.own(snapshot)

    def natural_range(self, name: str) -> Range | None:
        is_whole = name.startswith("select.") and self.own.takes_whole(name.removeprefix("select."))
        return Range(1, 100, 1) if is_whole else None

    def summary(self, place: Place) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self.own.arguments.items())
        return f"The user's rule {self.own.name}({arguments}) says which arms go on."


@dataclass(frozen=True)
class ByHand(Selection):
    """One arm goes on in a real trial, in place of the planned rule's choice."""

    arm: int  # from 1
    planned: Selection

    def act(self, place: Place, snapshot: Snapshot) -> Action:
        return Action(arms=np.arange(1, len(snapshot.arms) + 1)[:, None] == self.arm)

    def summary(self, place: Place) -> str:
        return self.planned.summary(place)

    def decision(self, before: Snapshot, after: Snapshot) -> Decision | None:
        return self.planned.decision(before, after)

    def tables(
        self, place: Place, before: Snapshot, after: Snapshot, names: Sequence[str]
    ) -> Iterator[Table]:
        return self.planned.tables(place, before, after, names)

    def doubts(self, place: Place, before: Snapshot) -> Iterator[str]:
        kept = before.after(self.planned.act(place, before)).arms
        if not ((kept | self.planned.ties(place, before))[self.arm - 1, 0] and kept.sum() == 1):
            yield "--selected overrules the selection rule."
