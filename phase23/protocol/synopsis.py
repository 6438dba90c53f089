"""A design as a trial protocol would put it: what a report needs in place of the spec's keys.

Labels are noun phrases in lower case, such as "median survival on control", so that they serve in
a sentence as in a table. Every method has a default, which falls back on the keys.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Generic, Literal, NamedTuple

from phase23.protocol.exhibits import Diagram, Table
from phase23.protocol.spec import TruthT

# Whether a scenario's null hypotheses are all true, all false, or some of each. `neither` is for a
# scenario in which a positive result is neither an error nor a success, or where nothing is tested.
Standing = Literal["null", "alternative", "mixed", "neither"]
Fact = tuple[str, str]  # a label, and what the trial has for it

# `{arm}` stands for the name of arm N, `{n}` for N, and `{claim}` for `Synopsis.claim`.
METRIC_LABELS = {
    "reject": "probability of a positive result",
    "power": "power",
    "familywise_error": "familywise type I error",
    "early_stop": "probability of stopping early",
    "patients": "expected sample size",
    "events": "expected number of events",
    "duration": "expected duration",
    "select_N": "probability that {arm} is selected",
    "reject_N": "probability that {arm} is found {claim}",
    "patients_N": "expected patients on {arm}",
    "efficacy_N": "probability of a positive end at look {n}",
    "futility_N": "probability of a negative end at look {n}",
    "failed_fit": "probability that a fit fails",
    "short_horizon": "probability that a horizon falls back",
    "unreached": "probability that a look's count is never reached",
    "successes": "expected number of responders",
    "success_rate": "expected share of responders",
    "lost": "expected number of outcomes lost",
    "harm": "probability of concluding harm",
    "select_phase2": "probability of going on as phase II",
    "select_phase3": "probability of going on as phase III",
    "reject_phase2": "probability of a positive phase II result",
    "reject_phase3": "probability of a positive phase III result",
    **{
        prefix + name: label.format(kind)
        for prefix, kind in (("", "adjusted"), ("naive_", "naive"), ("shrinkage_", "shrinkage"))
        for name, label in (
            ("bias", "bias of the {} estimate"),
            ("mse", "mean squared error of the {} estimate"),
            ("overestimate", "probability that the {} estimate is too favourable"),
            ("coverage", "coverage of the {} interval"),
            ("lower_coverage", "one-sided coverage of the {} interval"),
        )
    },
}


class Assumption(NamedTuple):
    """One true value of a scenario."""

    label: str
    value: object  # a number, a list of numbers, or words
    unit: str = ""  # such as "months"
    silent_at: float | None = None  # it goes unsaid if every scenario has this value


class PowerCurve(NamedTuple, Generic[TruthT]):
    """True values along which to show how the design's performance depends on the effect."""

    label: str  # of the axis
    points: Sequence[tuple[float, TruthT]]
    caption: str = ""  # what moves with the effect
    metrics: Sequence[str] = ("reject",)
    title: str = "Power curve"
    exact: bool = False  # the design's exact method is quick, and approximates nothing


class Benchmark(NamedTuple):
    """A conventional trial of a fixed size, for a design that has no comparators."""

    label: str
    metric: Literal["patients", "events"]
    size: int
    has_equal_power: bool = True


def standing_of(nulls: Iterable[object]) -> Standing:
    """From whether each null hypothesis is true."""
    found = set(map(bool, nulls))
    return "mixed" if len(found) > 1 else "null" if True in found else "alternative"


class Synopsis(Generic[TruthT]):
    # Beside METRIC_LABELS, or in place of one of them.
    metric_labels: Mapping[str, str] = {}
    # By searched name, with N for the index in a list. There `{n}` counts from 1.
    parameter_labels: Mapping[str, str] = {}
    # By a comparator's `kind`: what it is.
    comparator_labels: Mapping[str, str] = {}

    def arms(self) -> Sequence[str]:
        """The names of the arms that metrics such as `select_N` count."""
        return ()

    def claim(self) -> str:
        """What a positive result shows an arm to be."""
        return "better than the control"

    def parameter_label(self, name: str) -> str | None:
        head, _, index = name.rpartition(".")
        if index.isdecimal() and (label := self.parameter_labels.get(f"{head}.N")):
            return label.format(n=int(index) + 1)
        return self.parameter_labels.get(name)

    def diagram(self) -> Diagram | None:
        return None

    def facts(self) -> Iterator[Fact]:
        """What is fixed about the trial. The design's `rules` give the decisions."""
        yield from ()

    def assumptions(self, truth: TruthT) -> Iterator[Assumption]:
        given = truth.model_dump(by_alias=True, exclude_none=True, warnings=False)
        return (Assumption(f"value of {key}", value) for key, value in given.items())

    def standing(self, truth: TruthT) -> Standing:
        """It decides whether a report calls the chance of a positive result a type I error."""
        return "neither"

    def benchmark(self) -> Benchmark | None:
        return None

    def power_curve(self, truth: TruthT) -> PowerCurve[TruthT] | None:
        """Through this scenario, which is an alternative if the spec has one."""
        return None

    def example_table(self, looks: Table) -> Table:
        """An example trial for the report, from the table that `--save-trials` writes."""
        return looks
