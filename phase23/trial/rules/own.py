"""A user's selection rule in plain Python."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phase23.errors import TrialError
from phase23.protocol.plugin import Plugin
from phase23.trial.rules.plugin_code import explained, module_of, printing_to_stderr
from phase23.trial.snapshot import Action, Snapshot

Function = TypeVar("Function", bound=Callable[..., Any])
Arm = str | int  # its name, or its number from 1 where the spec names none

_MARK = "__phase23_rule__"


def rule(function: Function) -> Function:
    """Mark a function as a selection rule, which a spec names in `select: {rule: NAME}`.

    It is given the look, and the spec's other keys as its arguments, and returns the arms that go
    on. `look.arms` lists the open arms, and `look.compare(endpoint, arm)` has the arm's `z` and
    `estimate` against the control, and the means or rates `control` and `experimental`.

    >>> @rule
    ... def lowest_adequate(look, cutoff: float):
    ...     adequate = [arm for arm in look.arms if look.compare("response", arm).z > cutoff]
    ...     return adequate[:1] or look.arms
    """
    setattr(function, _MARK, True)
    return function


@cache
def rules_in(plugin: Plugin) -> dict[str, Callable[..., Any]]:
    defined = vars(module_of(plugin))
    return {name: one for name, one in defined.items() if getattr(one, _MARK, None) is True}


class Compared(NamedTuple):
    z: float  # positive favours the arm
    estimate: float  # the difference, experimental less control, or the hazard ratio
    control: float  # the mean or rate; NaN for survival
    experimental: float


class LookView:
    """One trial at a look. It shows only what is known by then."""

    def __init__(self, arms: list[Arm], compare: Callable[[str, Arm], Compared]) -> None:
        self.arms, self.compare = arms, compare


@dataclass(frozen=True)
class OwnRule:
    plugin: Plugin
    name: str
    arguments: Mapping[str, Any]
    arms: Sequence[Arm]

    @property
    def function(self) -> Callable[..., Any]:
        return rules_in(self.plugin)[self.name]

    def misfit(self) -> str | None:
        """Why the spec's arguments do not suit the function."""
        signature = inspect.signature(self.function)
        try:
            signature.bind(None, **self.arguments)
        except TypeError as error:
            return f"{error}; the rule is {self.name}{signature}"
        return None

    def takes_whole(self, argument: str) -> bool:
        parameter = inspect.signature(self.function).parameters.get(argument)
        return parameter is not None and parameter.annotation in (int, "int")

    def __call__(self, snapshot: Snapshot) -> Action:
        @cache
        def table(endpoint: str) -> list[list[list[float]]]:
            if endpoint not in snapshot.endpoints:
                raise ValueError(f"'{endpoint}' is none of {', '.join(snapshot.endpoints)}")
            found = snapshot.compare(endpoint)
            columns = np.broadcast_arrays(found.z, found.estimate, found.means[:1], found.arm_means)
            return np.transpose(columns).tolist()

        arguments = {
            name: round(value) if isinstance(value, float) and self.takes_whole(name) else value
            for name, value in self.arguments.items()
        }
        kept = np.zeros_like(snapshot.arms)
        with printing_to_stderr():
            for trial, flags in enumerate(snapshot.arms.T.tolist()):
                places = {arm: place for place, arm in enumerate(self.arms) if flags[place]}
                if places:
                    kept[self._choose(trial, places, table, arguments), trial] = True
        return Action(arms=kept)

    def _choose(
        self,
        trial: int,
        places: Mapping[Arm, int],
        table: Callable[[str], Any],
        arguments: Mapping[str, Any],
    ) -> list[int]:
        def compare(endpoint: str, arm: Arm) -> Compared:
            if arm not in places:
                raise ValueError(f"{arm!r} is none of the open arms {list(places)}")
            return Compared(*table(endpoint)[trial][places[arm]])

        try:
            chosen = _items(self.function(LookView(list(places), compare), **arguments))
        except (Exception, SystemExit) as error:
            what = f"the rule {self.name} failed"
            raise TrialError(explained(error, self.plugin, what), trial) from None
        for arm in chosen:
            if isinstance(arm, bool) or not isinstance(arm, str | Real) or arm not in places:
                raise TrialError(self._refusal(arm, list(places)), trial)
        return [places[arm] for arm in chosen]

    def _refusal(self, returned: object, arms: list[Arm]) -> str:
        code = inspect.unwrap(self.function).__code__
        return (
            f"{code.co_filename}, line {code.co_firstlineno}: the rule {self.name} returned "
            f"{textwrap.shorten(repr(returned), 80)}, which is none of the open arms {arms}. "
            "Return one of them, or a plain list of those that go on."
        )


def _items(returned: Any) -> list[Any]:
    """A mapping or a table is not taken apart: its keys do not say which arms go on."""
    if isinstance(returned, np.ndarray):
        returned = returned.tolist()
    is_whole = isinstance(returned, str | bytes | Mapping) or getattr(returned, "ndim", 1) > 1
    return list(returned) if isinstance(returned, Iterable) and not is_whole else [returned]
