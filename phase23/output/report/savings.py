"""What the design saves against a comparator. It takes equal power and equal error."""

import math
from collections.abc import Iterator, Mapping

from phase23.output.cells import decimals_for, number
from phase23.output.report.characteristics import lower_limits, main_scenarios
from phase23.output.report.wording import Wording
from phase23.protocol.synopsis import Benchmark
from phase23.results.result import ComparatorResult, Estimate, ScenarioResult

CLEAR = 2  # standard errors by which a saving must differ from none
TRIFLE = 0.005  # a saving of a smaller share is none, and so is a smaller gap between two powers
UNEQUAL = 3  # standard errors by which two powers differ beyond Monte Carlo error

_NO_SAVING = "so the difference in size is no measure of a saving"


def savings(words: Wording) -> Iterator[str]:
    """A paragraph for each comparator."""
    for title, comparator in words.result.comparators.items():
        kind = getattr(words.spec.comparators.get(title), "kind", "")
        about = words.synopsis.comparator_labels.get(kind)
        other = f"{about} ({title})" if about else title
        paragraph = f"Compared with {other}: {_against_comparator(words, comparator)}"
        yield f"{paragraph} The comparator: {comparator.sizing}" if comparator.sizing else paragraph
    benchmark = None if words.result.comparators else words.synopsis.benchmark()
    if benchmark:
        other = f"{benchmark.label} ({benchmark.size:,} {benchmark.metric})"
        yield f"Compared with {other}: {_against_benchmark(words, benchmark)}"


def _against_benchmark(words: Wording, benchmark: Benchmark) -> str:
    size, metric = benchmark.size, benchmark.metric
    means = {name: words.result.scenarios[name].metrics[metric] for name in main_scenarios(words)}
    if not benchmark.has_equal_power:
        taken = {
            name: f"has {_rounded(one.value)} {metric} on average." for name, one in means.items()
        }
        return f"the powers differ, {_NO_SAVING}. {_by_scenario(taken, 'In')}"
    fixed = Estimate(value=size, se=0, low=size, high=size)
    return _by_scenario(
        {name: f"needs {_fewer(one, fixed, metric)}." for name, one in means.items()}
    )


def _against_comparator(words: Wording, comparator: ComparatorResult) -> str:
    names, matched = main_scenarios(words), comparator.sizing and comparator.sizing.matched
    if matched and matched.scenario in comparator.scenarios:
        nulls = [name for name in names if words.standings[name] == "null"]
        names = list(dict.fromkeys([matched.scenario, *nulls]))
    doubt = _unequal_power(words, comparator, names[0]) or _unequal_error(words, comparator)
    found, slack = {}, matched.size_se / matched.size if matched else 0
    for name in names:
        own, other = words.result.scenarios[name], comparator.scenarios[name]
        costs = _side_by_side(words, own, other) if doubt else _saving(words, own, other, slack)
        found[name] = " ".join([f"{costs}.", *_rates(words, name, comparator)])
    return f"{doubt}, {_NO_SAVING}. {_by_scenario(found, 'In')}" if doubt else _by_scenario(found)


def _by_scenario(found: Mapping[str, str], opening: str = "in") -> str:
    """From what the design does in each."""
    (first, text), *others = found.items()
    more = (
        f"The same holds in {name}." if other == text else f"In {name} the design {other}"
        for name, other in others
    )
    return " ".join([f"{opening} scenario {first} the design {text}", *more])


# Powers


def _unequal_power(words: Wording, comparator: ComparatorResult, name: str) -> str | None:
    """Says so unless the powers are the same, in this scenario or in the one that was matched."""
    matched = comparator.sizing.matched if comparator.sizing else None
    if matched and matched.scenario != name:
        return None
    if words.standings[name] == "null":
        return "no scenario that was run shows the two powers"
    own, other = words.result.scenarios[name].metrics, comparator.scenarios[name].metrics
    for metric in [matched.metric] if matched else _telling_metrics(words, name, comparator):
        se = math.hypot(own[metric].se, other[metric].se, matched.se if matched else 0)
        if abs(own[metric].value - other[metric].value) > max(UNEQUAL * se, TRIFLE):
            return "the powers differ"
    return None


def _unequal_error(words: Wording, comparator: ComparatorResult) -> str | None:
    """A design with no level of its own may buy its saving with a higher type I error."""
    control = words.result.error_control
    if control is None or control.basis != "simulation":
        return None
    nulls = [name for name in comparator.scenarios if words.standings[name] == "null"]
    pairs = [
        _both(words.result.scenarios[one], comparator.scenarios[one], "reject") for one in nulls
    ]
    if not (errors := list(filter(None, pairs))):
        return "no scenario that was run shows the two type I errors"
    own, other = (max(side, key=lambda one: one.value) for side in zip(*errors, strict=True))
    if abs(own.value - other.value) <= max(UNEQUAL * math.hypot(own.se, other.se), TRIFLE):
        return None
    return f"the highest type I errors differ, at {own.value:.3f} against {other.value:.3f}"


def _telling_metrics(words: Wording, name: str, comparator: ComparatorResult) -> list[str]:
    """The one that was matched and those that the spec requires, or else the usual one."""
    shared = words.result.scenarios[name].metrics.keys() & comparator.scenarios[name].metrics
    required = lower_limits(words).get(name, [])
    matched = comparator.sizing.matched if comparator.sizing else None
    if matched and matched.scenario == name:
        required = [matched.metric, *required]
    usual = ["reject", *words.result.headline[:1]]
    if words.standings[name] != "null":
        usual.insert(0, "power")
    found = [metric for metric in dict.fromkeys(required) if metric in shared]
    return found or [metric for metric in usual if metric in shared][:1]


def _rates(words: Wording, name: str, comparator: ComparatorResult) -> Iterator[str]:
    own, other = words.result.scenarios[name], comparator.scenarios[name]
    for metric in _telling_metrics(words, name, comparator):
        both = [own.metrics[metric], other.metrics[metric]]
        ours, theirs = (number(one.value, decimals_for(both)) for one in both)
        label = words.metric_in(metric, name) if metric == "reject" else words.metric(metric)
        yield f"Its {label} is {ours}, against {theirs}."


# Costs


def _side_by_side(words: Wording, own: ScenarioResult, other: ScenarioResult) -> str:
    units = {"patients": "patients", "duration": words.time_unit or "units of time"}
    parts = [
        f"{_rounded(pair[0].value)} {unit} on average, against {_rounded(pair[1].value)}"
        for metric, unit in units.items()
        if (pair := _both(own, other, metric))
    ]
    return f"takes {', and '.join(parts)}"


def _saving(words: Wording, own: ScenarioResult, other: ScenarioResult, slack: float) -> str:
    """`slack` is the relative standard error of the comparator's size."""
    parts = []
    if pair := _both(own, other, "patients", slack):
        parts.append(f"needs {_fewer(*pair, 'patients')}")
    if (pair := _both(own, other, "duration", slack)) and (gain := _gain(*pair)):
        amount = f"{_rounded(abs(gain))} {words.time_unit or 'units of time'}"
        parts.append(f"ends {amount} {'sooner' if gain > 0 else 'later'}")
    return " and ".join(parts)


def _both(
    own: ScenarioResult, other: ScenarioResult, metric: str, slack: float = 0
) -> tuple[Estimate, Estimate] | None:
    if metric not in own.metrics or metric not in other.metrics:
        return None
    theirs = other.metrics[metric]
    se = math.hypot(theirs.se, slack * theirs.value)
    return own.metrics[metric], theirs.model_copy(update={"se": se})


def _gain(own: Estimate, other: Estimate) -> float:
    """0 where it is a trifle, or Monte Carlo error could account for it."""
    gain = other.value - own.value
    least = max(CLEAR * math.hypot(own.se, other.se), TRIFLE * abs(other.value))
    return gain if abs(gain) > least else 0


def _rounded(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 20 else f"{amount:.1f}" if amount >= 1 else f"{amount:.2g}"


def _fewer(own: Estimate, other: Estimate, things: str) -> str:
    gain = _gain(own, other)
    if not gain:
        return f"about as many {things}"
    share = f" ({abs(gain) / other.value:.0%})" if other.value else ""
    if 0 < 2 * other.value < own.value:
        share = f" ({own.value / other.value:.1f} times as many)"
    return f"{_rounded(abs(gain))} {'fewer' if gain > 0 else 'more'} {things} on average{share}"
