"""The one interface between a design and the rest of phase23.

A design must supply `spec_model`, `glossary`, `metrics`, `simulate`, `decide` and `rules`.
Everything else has a default. Instances are made for every candidate of a search and are pickled
for workers, so they do their work lazily (`functools.cached_property`) and never change.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

from numpy.random import Generator

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, ExampleTrial, Finding, Layout, TrialData
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Goal, Range
from phase23.protocol.spec import AnySpec, Problem, TruthT
from phase23.protocol.spec import Region as Region
from phase23.protocol.synopsis import Synopsis
from phase23.stats.arrays import Array, Bools, Floats

Method = Literal["simulation", "reference", "exact"]
SpecT = TypeVar("SpecT", bound=AnySpec)


class Given(NamedTuple):
    """An outcome that only some trials have. It is averaged over those."""

    values: Array
    where: Bools


class Distribution(NamedTuple):
    """The exact distribution of an outcome. Values may repeat and come in any order."""

    values: Floats
    probabilities: Floats


class ErrorControl(NamedTuple):
    """What the control of the familywise type I error rests on, in the strong sense."""

    # A theorem holds at any sample size. Normal theory is a proof for statistics that are jointly
    # normal. With simulation, nothing is known beyond the scenarios that are run.
    basis: Literal["theorem", "normal theory", "simulation"]
    level: float | None  # that the bounds really have, whatever `alpha` says; None with simulation
    reason: str  # a sentence that names the argument, or says why there is none


# Statistics of simulated trials before any cutoff is applied. The first axis is the trial.
Records = dict[str, Array]
# By metric, one item a trial. Booleans are reported as rates, other types as means.
Outcomes = dict[str, Array | Given]
# By metric. One in SPREAD is a Distribution, unless a theory gives only its mean.
ExactValues = dict[str, float | Distribution]
# Estimates by scenario and metric.
Estimates = Mapping[str, Mapping[str, float]]

CHUNKS_AT_MOST = 600
NORMAL_THEORY = "normal theory"
FAMILYWISE = "familywise_error"
NONBINDING = "_nonbinding"  # in the name of a metric that ignores the non-binding rules

# These also get quartiles and a maximum, such as `median_patients` and `max_duration`.
SPREAD = ("patients", "duration")
QUANTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1.0}

# The metrics that mean the same in every design. `_N` stands for an arm or a look, from 1.
GLOSSARY = {
    "reject": "The trial ends with a positive conclusion.",
    "power": "A truly best arm is selected and confirmed; 0 where every null hypothesis is true.",
    "early_stop": "The trial stops before its last planned analysis.",
    "patients": "Patients enrolled.",
    "events": "Events seen by the end.",
    "duration": "Time from the start of accrual to the last decision.",
    "select_N": "Arm N is selected.",
    "reject_N": "Arm N is selected, and its null hypothesis is rejected.",
    "efficacy_N": "The trial stops for efficacy at look N.",
    "futility_N": "The trial stops without a positive conclusion at look N.",
    "familywise_error": "A true null hypothesis is rejected.",
    "unreached": "An event count was never reached, and the trial ended at its time limit.",
}
# The names that are probabilities wherever they occur.
RATES = re.compile(r"(\w*_)?(reject|power|select|efficacy|futility|coverage|error|stop)(_\w+)?")
# Those that are type I errors where they have an upper limit.
SIZES = re.compile(r"(\w*_)?(reject|error)(_\w+)?")
# Those that are powers where they have a lower limit.
POWERS = re.compile(r"(power|reject)(?!\w*nonbinding)(_\w+)?")


def quantile_metrics(metrics: Collection[str] = SPREAD) -> list[str]:
    """The names of the quartiles and maxima that come with these metrics."""
    return [f"{kind}_{name}" for name in SPREAD if name in metrics for kind in QUANTILES]


def unnumbered(metric: str) -> str:
    """As a glossary has it: `select_N` for `select_2`."""
    return re.sub(r"_\d+$", "_N", metric)


class Procedure(ABC, Generic[TruthT]):
    """What the engine can run: a design, or one of its comparators."""

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation",)

    def chunk_size(self, method: Method) -> int:
        """Trials in one task: some tenths of a second of work. The random streams depend on it."""
        return 1000

    @abstractmethod
    def simulate(self, truth: TruthT, trials: int, rng: Generator) -> Records:
        """The tuned path. Trials with other sizes should share random numbers as far as can be."""

    def reference(self, truth: TruthT, trials: int, rng: Generator) -> Records:
        """The paper's plain algorithm, where `methods` lists it."""
        return self.simulate(truth, trials, rng)

    @abstractmethod
    def decide(self, records: Records, truth: TruthT) -> Outcomes:
        """Apply the cutoffs. A search calls this thousands of times, so it must be quick."""

    def exact(self, truth: TruthT) -> ExactValues:
        """Metrics by integration or summation, where `methods` lists it."""
        raise InputError("This design has no exact method.")

    @property
    def theory(self) -> str | None:
        """The approximation behind `exact`, if any. Simulation then checks its verdicts."""
        return None

    @property
    def exact_gap(self) -> str | None:
        """A sentence on why `methods` lacks the exact one, where other specs have it."""
        return None

    def exact_misfit(self, truth: TruthT) -> str | None:
        """Why `exact` does not describe this scenario; None where it does."""
        return None

    def derived(self) -> dict[str, Any]:
        """What follows from the spec, such as bounds. Infinity is written as null."""
        return {}

    # As a comparator

    def sizes_in_words(self) -> str | None:
        """A sentence on the trial and its sizes. None if it is the design under another rule."""
        return None

    def free_size(self) -> int | None:
        """If the spec gives it no size: its size when it is as large as the design, arm for arm.

        It is then `resized` until it has the design's power, so it needs the `power_metrics`.
        """
        return None

    def resized(self, size: int) -> "Procedure[TruthT]":
        """With this in place of its `free_size`, which may be up to 8 times larger or smaller."""
        return self


class Design(Procedure[TruthT], Generic[SpecT, TruthT]):
    spec_model: ClassVar[type[AnySpec]]
    # The meaning of each metric that is the design's own, or that differs from GLOSSARY.
    glossary: ClassVar[Mapping[str, str]] = {}
    # Rates that should be 0. If one is not, the result carries its glossary text as a warning.
    alarms: ClassVar[Sequence[str]] = ("unreached", "failed_fit", "short_horizon")
    # The fields of AnalysisOptions that `analyze` reads.
    analysis_options: ClassVar[Sequence[str]] = ()

    def __init__(self, spec: SpecT) -> None:
        self.spec = spec

    def with_scenarios(self, truths: Mapping[str, TruthT]) -> Self:
        """The same design, with these scenarios added or replaced."""
        scenarios = {**self.spec.scenarios, **truths}
        return type(self)(self.spec.model_copy(update={"scenarios": scenarios}))

    # The spec

    def problems(self) -> Iterator[Problem]:
        """Errors that span keys. A search skips the candidates that have any."""
        yield from ()

    def notes(self) -> Iterator[Problem]:
        """Keys that have no effect, and the like."""
        yield from ()

    @abstractmethod
    def metrics(self) -> Sequence[str]:
        """The keys of `decide`'s outcomes, in the order in which to report them."""

    def headline(self) -> Sequence[str]:
        """The five or so metrics for a terminal."""
        usual = ("reject", "power", "early_stop", "patients", "events", "duration")
        return [metric for metric in usual if metric in self.metrics()]

    def nonbinding_metrics(self) -> Mapping[str, str]:
        """For each error rate that a non-binding futility rule lowers, the metric that ignores it.

        An upper limit on the first is judged on the second, which `metrics` lists too.
        """
        return {}

    def obeying_may_raise_error(self) -> bool:
        """Whether such a limit must also hold with the rule obeyed."""
        return False

    def comparators(self) -> Mapping[str, Procedure[TruthT]]:
        return {}

    def power_metrics(self) -> Sequence[str]:
        """The chances of success on which a comparator can be matched; by default, the first."""
        powers = [name for name in self.metrics() if POWERS.fullmatch(name)]
        return sorted(powers, key=lambda name: name != "power")

    def sized_for(self) -> str | None:
        """The scenario for which the spec plans the trial, if it names one."""
        return None

    # Hypotheses

    def error_control(self) -> ErrorControl | None:
        """None if the design tests no hypothesis."""
        return None

    def true_nulls(self, truth: TruthT) -> Sequence[bool]:
        """For each hypothesis that the design tests, whether its null is true in this scenario."""
        return ()

    def partial_nulls(self, truth: TruthT) -> Mapping[str, TruthT]:
        """The least favourable configurations with this scenario's control, each named in words.

        In each, some nulls are just true, and all else is set so as to favour their rejection. Its
        `familywise_error` is the type I error. They must not depend on what can be searched. There
        are none where this scenario is itself the least favourable.
        """
        return {}

    def regime(self, truth: TruthT) -> Hashable:
        """What the metrics take from the truth in steps: the true nulls, the best arm, and so on.

        A metric can jump only where this changes.
        """
        return tuple(self.true_nulls(truth))

    # Calibration

    def cutoffs(self) -> Sequence[str]:
        """The parameters that `decide` alone reads: to change them needs no new simulation."""
        return ()

    def is_saw_toothed(self, name: str) -> bool:
        """Whether metrics jump from one value of this searched size to the next, as rates do."""
        return False

    def most_trials(self) -> int:
        """Over all scenarios, of a confirmation whose trials the run chooses."""
        return CHUNKS_AT_MOST * self.chunk_size("simulation")

    def record(
        self, truth: TruthT, trials: int, rng: Generator, ranges: Mapping[str, Range]
    ) -> Records:
        """Records with every stage run, which serve `decide` at any cutoffs within `ranges`."""
        return self.simulate(truth, trials, rng)

    def record_roughly(
        self, truth: TruthT, trials: int, rng: Generator, ranges: Mapping[str, Range]
    ) -> Records:
        """The same for a search, which no verdict rests on, and so perhaps with less accuracy."""
        return self.record(truth, trials, rng, ranges)

    def decide_some(self, records: Records, truth: TruthT, metrics: Collection[str]) -> Outcomes:
        """`decide`, for a search that needs only these metrics: costly others may be left out."""
        return self.decide(records, truth)

    def natural_range(self, name: str) -> Range | None:
        """What `any` means for a searched name. Its step also holds within a given range."""
        return None

    def nearby_nulls(self, truth: TruthT) -> Sequence[Region]:
        """Regions around a null scenario, one for each true value that nobody knows in advance."""
        return ()

    def shortlist(self, goal: Goal) -> Sequence[Mapping[str, float]]:
        """An exact shortcut: candidates among which the optimum lies, the first winning a tie.

        Where it is empty or holds nothing feasible, the general search takes over.
        """
        return ()

    def shortlist_gap(self, goal: Goal) -> str | None:
        """Why `shortlist` does not cover this goal, with a way out. None if there is no gap."""
        return None

    # Real and example trials

    def layout(self) -> Layout:
        raise InputError(f"The {self.spec.design} design makes no decisions on trial data.")

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        raise InputError(f"The {self.spec.design} design makes no decisions on trial data.")

    def examples(
        self, truth: TruthT, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        """The first `count` of the trials that `simulate` runs with these same arguments."""
        return ()

    def elicit(self) -> "Elicited":
        raise InputError(f"The {self.spec.design} design has no priors to fit to elicited values.")

    # Words, tables and figures

    @abstractmethod
    def rules(self) -> Sequence[str]:
        """The design in plain sentences, with its numbers filled in."""

    def synopsis(self) -> Synopsis[TruthT]:
        """The diagram, the labels and the power curve of a report."""
        return Synopsis()

    def caveats(self, method: Method) -> Sequence[str]:
        """The approximations of a method, and whether error control rests on the futility rule."""
        return ()

    def warnings(self, estimates: Estimates) -> Sequence[str]:
        """What a reader of these results must know. `analyze` asks too, with no estimates."""
        return ()

    def tables(self) -> Sequence[Table]:
        """Tables that follow from the spec alone, such as the bounds."""
        return ()

    def result_tables(self, estimates: Estimates) -> Sequence[Table]:
        """Tables of the design's own metrics, such as each arm's chance of being selected."""
        return ()

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        """The design's own figures for a report. Both arguments go by the scenarios run."""
        return ()


class Elicited(NamedTuple):
    priors: Mapping[str, Any]  # the block to put under `trial.priors`
    tables: Sequence[Table]  # how well it fits
    notes: Sequence[str]  # what the elicited values do not identify
    warnings: Sequence[str] = ()  # a bad fit


AnyDesign = Design[Any, Any]
AnyProcedure = Procedure[Any]
