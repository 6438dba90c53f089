"""What a rule must know: its keys and checks, how it decides, and what is said of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from phase23.protocol.data import Decision
from phase23.protocol.design import Outcomes
from phase23.protocol.exhibits import Exit, Table
from phase23.protocol.fields import Model
from phase23.protocol.goal import Range
from phase23.protocol.plugin import Plugin
from phase23.protocol.spec import Key, Problem
from phase23.stats.arrays import Array, Bools, Ints
from phase23.trial.endpoints import Endpoint
from phase23.trial.snapshot import Action, Snapshot

if TYPE_CHECKING:
    from phase23.trial.history import Ending, History
    from phase23.trial.plan import Plan
    from phase23.trial.testing.conditional_power import PowerByCount

TIE = 1e-9  # values this close are equal but for rounding
NOT_BINDING = "That is not binding."

_KINDS: list[type["Rule"]] = []


def rule_kinds() -> list[type["Rule"]]:
    """Those that a spec can name, in the order in which they apply."""
    return sorted(_KINDS, key=lambda kind: kind.order)


class Setting(NamedTuple):
    """What a rule may need of a spec, beside its look's own keys."""

    endpoints: Mapping[str, Endpoint]
    tested: Endpoint
    arm_names: Sequence[str | int]
    allocation: float
    decision_lag: float
    last_look: Any  # its keys
    plugin: Plugin | None


class Place(NamedTuple):
    """A rule in its plan."""

    plan: "Plan"
    look: int  # from 0
    rule: "Rule"

    def act(self, snapshot: Snapshot) -> Action:
        return self.rule.act(self, snapshot)

    @property
    def name(self) -> str:
        """Of the look."""
        return self.plan.looks[self.look].name


class Floor(NamedTuple):
    """An arm leaves the trial if it falls below this on the tested endpoint."""

    value: float
    is_effect: bool  # the value is of θ as estimated, and not of Z


class Rule(ABC):
    """Arrays go by hypothesis and trial. The keys of problems are within the look."""

    key: ClassVar[str]  # in a look
    Keys: ClassVar[type[Model]]  # all that it adds to a look. A subclass that sets it is listed.
    order: ClassVar[float]  # among a look's rules
    part_words: ClassVar[Mapping[str, str]] = {}  # by key, for a searched name: "of the selection"
    glossary: ClassVar[Mapping[str, str]] = {}  # of its metrics
    labels: ClassVar[Mapping[str, str]] = {}  # the same, in a report's few words
    headline: ClassVar[Sequence[str]] = ()  # those that a terminal shows

    # What it does to a trial
    chooses: ClassVar[bool] = False  # among the arms or the populations
    resizes: ClassVar[bool] = False  # it sets the last look's count by the data
    is_blinded: ClassVar[bool] = False  # it reads all patients' data, but never their arms
    needs_stages: ClassVar[bool] = False  # the cumulative test does not keep its level beside it
    can_stop: ClassVar[bool] = False  # it can leave nothing open
    has_branch: ClassVar[bool] = False  # trials can turn off at it, to other looks
    is_single: ClassVar[bool] = False  # only one look can have it

    def __init_subclass__(cls) -> None:
        if "Keys" in vars(cls):
            _KINDS.append(cls)

    # The spec

    @classmethod
    def name_problems(cls, keys: Any, setting: Setting) -> Iterator[Problem]:
        """With a look's keys. No rule is made while there are any."""
        yield from ()

    @classmethod
    @abstractmethod
    def of(cls, keys: Any, setting: Setting) -> "Rule | None":
        """From a look's keys; None if the look has no such rule."""

    @classmethod
    def stray_problems(cls, keys: Any, plan: "Plan", look: int) -> Iterator[Problem]:
        """With its keys on any look, whether that has the rule or not."""
        yield from ()

    @classmethod
    def stray_notes(cls, keys: Any) -> Iterator[Problem]:
        yield from ()

    def problems(self, place: Place) -> Iterator[Problem]:
        """Those that can be found without the trial's expected course."""
        yield from ()

    def notes(self, place: Place) -> Iterator[Problem]:
        yield from ()

    # What a plan must allow for

    @property
    def needs(self) -> Mapping[Key, Collection[str]]:
        """The endpoints on which it must have data, by the key that asks for them."""
        return {}

    @property
    def reads(self) -> Collection[str]:
        """The endpoints that it may read."""
        return [name for names in self.needs.values() for name in names]

    @property
    def adapts(self) -> bool:
        """Whether the stages of a combination test part here."""
        return self.chooses or self.resizes

    @property
    def is_binding(self) -> bool:
        """If not, a limit on an error rate is judged as if it were ignored."""
        return True

    @property
    def reads_bounds(self) -> bool:
        return False

    @property
    def goes_by_order(self) -> bool:
        """Whether it tells the arms apart by their order in the spec."""
        return False

    def least_z(self, place: Place) -> float | None:
        """Where all that it asks is that the tested endpoint's Z reach this."""
        if not self.has_theory(place) or any(floor.is_effect for floor in self.floors):
            return None
        return max((floor.value for floor in self.floors), default=None)

    def most_open(self, arms: int) -> int:
        """After it, of so many."""
        return arms

    @property
    def keeps_fixed_number(self) -> bool:
        return not self.can_stop

    @property
    def most_count(self) -> int:
        """That it can give the last look; 0 if none."""
        return 0

    @property
    def most_patients(self) -> int:
        """To which it can take enrolment; 0 if none."""
        return 0

    @property
    def allocation(self) -> float | None:
        """The ratio that it gives the randomization, if any."""
        return None

    def count_if(self, hypotheses: Bools) -> int | None:
        """That of the last look, where it follows from what goes on in a real trial."""
        return None

    def branch(self, place: Place) -> "Plan | None":
        """The plan of the trials that turn off here, in place of stopping."""
        return None

    # Deciding

    @abstractmethod
    def act(self, place: Place, snapshot: Snapshot) -> Action: ...

    def cutoffs(self, place: Place) -> Iterator[str]:
        """Its searched names that can be solved on recorded trials."""
        yield from ()

    def natural_range(self, name: str) -> Range | None:
        """What `any` means for a searched name within the look."""
        return None

    # Normal theory

    def has_theory(self, place: Place) -> bool:
        """Whether all it does is to set `floors`, choose the largest Z, or give `raised_counts`."""
        return False

    @property
    def floors(self) -> Sequence[Floor]:
        return ()

    def raised_counts(
        self, place: Place, power_at: Callable[[float | None], "PowerByCount"]
    ) -> Ints:
        """Of a rule that `resizes`: the last look's, by trial; 0 where it stays as planned.

        `power_at` gives the conditional power at an effect, or at the one observed.
        """
        raise NotImplementedError

    # Simulated trials

    def metrics(self, plan: "Plan") -> Iterator[str]:
        yield from ()

    def record(self, place: Place, before: Snapshot, after: Snapshot) -> Array | None:
        """What `outcomes` needs of the trials, as it found and left them. The trial is last."""
        return None

    def outcomes(self, place: Place, history: "History", end: "Ending") -> Outcomes:
        return {}

    def observed(self, place: Place, before: Snapshot) -> Mapping[str, Array]:
        """For an example trial: the values that it judges, by what they are."""
        return {}

    # Words

    @abstractmethod
    def summary(self, place: Place) -> str:
        """A sentence for its box in the diagram."""

    def sentences(self, place: Place) -> Iterator[str]:
        """For the protocol."""
        yield self.summary(place)

    def exits(self, place: Place) -> Iterator[Exit]:
        if self.can_stop:
            none = "If none goes on" if place.plan.hypotheses > 1 else "Otherwise"
            yield Exit("negative", f"{none}, stop for futility")

    def next_stage(self, place: Place, arms: Sequence[str]) -> tuple[str, Sequence[str]]:
        """In the diagram: what the next stage's title adds, and its arms."""
        return "", arms

    def last_look_words(self) -> str:
        """How it can move the last look, as the end of a sentence."""
        return ""

    def caveats(self, place: Place) -> Iterator[str]:
        yield from ()

    def gaps(self, place: Place) -> Iterator[str]:
        """Why the test's proof does not cover a trial with it."""
        yield from ()

    def warnings(self, place: Place, estimates: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
        yield from ()

    def result_tables(
        self, place: Place, estimates: Mapping[str, Mapping[str, float]]
    ) -> Iterator[Table]:
        yield from ()

    # A real trial, as the rule found it and left it

    def decision(self, before: Snapshot, after: Snapshot) -> Decision | None:
        """If the trial goes on."""
        return "select" if self.chooses else None

    def instruction(self, place: Place) -> str:
        """What it asks of a trial that goes on, as the end of a sentence."""
        return ""

    def if_overruled(self, plan: "Plan") -> str | None:
        """What follows if a trial that it stops goes on in this plan; None if none may."""
        return None if self.is_binding else NOT_BINDING

    def tables(
        self, place: Place, before: Snapshot, after: Snapshot, names: Sequence[str]
    ) -> Iterator[Table]:
        yield from ()

    def findings(self, place: Place, before: Snapshot) -> Mapping[str, float]:
        """Of a rule that `is_blinded`: what the analysis reports in place of any comparison."""
        return {}

    def doubts(self, place: Place, before: Snapshot) -> Iterator[str]:
        yield from ()


class Gate(Rule):
    """A rule that judges each arm by itself. So it can often be applied to trials afterwards."""

    can_stop = True

    @abstractmethod
    def keeps(self, values: Array) -> Bools:
        """From what it has recorded."""
