"""Tables, figures and sentences that show group sequential bounds."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from phase23.protocol.exhibits import Cell, Line, Mark, Points, Table
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Array, Floats
from phase23.stats.sequential import Bounds, crossings
from phase23.trial.effects import Scale
from phase23.trial.example_table import in_words
from phase23.trial.sequential.logrank_trial import LogrankTrial
from phase23.trial.sequential.monitoring import Track
from phase23.trial.survival import INSTANT
from phase23.trial.testing.boundary import Boundary, listed
from phase23.trial.testing.track import Stopping

EffectAt = Callable[[float, float], float | None]  # from Z and the information
Z_LABEL = "Z (positive favours the experimental arm)"
# What an example trial's table shows of each look. An estimate has the user's own scale.
_DECIMALS = {"time": 2, "patients": 0, "events": 0, "estimate": None, "z": 3}

NORMAL_THEORY = (
    "Calculated values are those of normal theory at unrounded information: Z is taken as normal, "
    "with independent increments."
)
SURVIVAL_THEORY = (
    "The mean of the log-rank statistic follows Schoenfeld's formula, which suits proportional "
    "hazards, moderate effects and nearly equal arms. Each look is placed at the time when its "
    "events are expected, so quartiles of patients and duration show only where trials stop, and "
    "the chance that the events come too late is left out. Simulation makes none of these "
    "assumptions."
)


def bounds_table(
    title: str, track: Track, unit: str, effect: tuple[str, EffectAt], times: Floats | None
) -> Table:
    """One row for each bound of each look, at the whole counts at which the looks are held."""
    name, effect_at = effect
    bounds = track.bounds if (track.counts == track.information).all() else track.whole_bounds
    rounded = not np.allclose(bounds[:2], track.bounds[:2], atol=5e-5)
    futility = track.stopping.futility
    written = dict(enumerate(futility.effects or ())) if futility else {}
    rows: list[list[Cell]] = []
    for index, count in enumerate(track.counts.tolist()):
        look = [str(index + 1), count, *([] if times is None else listed(times[[index]]))]
        sides = [("efficacy", bounds.upper, track.bounds.upper)]
        if index + 1 < len(bounds.upper):
            sides.append(("futility", bounds.lower, track.bounds.lower))
        present = [side for side in sides if np.isfinite(side[1][index])]
        for kind, values, unrounded in present:
            z = float(values[index])
            p_value = float(2 * ndtr(-abs(z)) if bounds.two_sided else ndtr(-z))
            estimate = written.get(index) if kind == "futility" else None
            cells = z, p_value, effect_at(z, count) if estimate is None else estimate
            rows.append([*look, kind, *cells, *listed(unrounded[[index]]) * rounded])
        if not present:
            rows.append([*look, "none", *[None] * (3 + rounded)])
    timed = [] if times is None else ["Time"]
    note = (
        f"p is nominal and {'two' if bounds.two_sided else 'one'}-sided. "
        f"The {name.lower()} is approximately the estimate at which Z meets the bound."
        + f" A futility bound applies to the {name.lower()}, and its Z is approximate."
        * track.stopping.on_estimate
        + f" The last column is Z before the {unit} are rounded to whole numbers." * rounded
    )
    columns = ("Look", unit.capitalize(), *timed, "Bound", "Z", "p", name, *["Unrounded"] * rounded)
    decimals = (None, None, *[1] * len(timed), None, 4, None, 4, *[4] * rounded)
    return Table(title, columns, rows, decimals, note)


def times_note(scenario: str, time_unit: str | None) -> str:
    unit = f", in {time_unit} from the start of accrual," if time_unit else ""
    return f" Times{unit} are those expected in scenario {scenario}."


def bound_lines(information: Floats, bounds: Bounds) -> Iterator[Mark]:
    for name, values in (("efficacy", bounds.upper), ("futility", bounds.lower)):
        shown = np.isfinite(values)
        if name == "futility" and not shown[:-1].any():
            continue
        x, y = information[shown], values[shown]
        if bounds.has_wedge or (bounds.two_sided and name == "efficacy"):
            x, y = np.concatenate([x, [np.nan], x]), np.concatenate([y, [np.nan], -y])
        yield Line(x, y, name.capitalize(), markers=True)


def spending_marks(track: Track, prefix: str = "", beta: bool = True) -> Iterator[Mark]:
    """The share of each error that is spent by each look, on the curve of its family."""
    stopping, information = track.stopping, track.information
    obeyed = track.bounds if stopping.binding else track.bounds.without_futility()
    sides: list[tuple[str, Boundary, float | None, Floats]] = [
        ("alpha", stopping.efficacy, stopping.alpha, crossings(information, obeyed).efficacy)
    ]
    if beta and stopping.futility and stopping.beta:
        misses = crossings(information, track.bounds, track.drift).futility
        sides.append(("beta", stopping.futility, stopping.beta, misses))
    for name, boundary, total, errors in sides:
        label = f"{prefix}{name}" if prefix else name.capitalize()
        if boundary.is_spending and total and boundary.family != "final":
            fractions = np.linspace(0, 1, 201)
            curve = boundary.spending(fractions, total)
            yield Line(fractions * information[-1], curve, f"{label}, spending function")
        yield Points(information, errors.cumsum(), f"{label}, at the looks")


def looks_table(
    record: Mapping[str, Array], bounds: Bounds, decisions: Sequence[str], last_bound: float | None
) -> Table:
    """A simulated trial, look by look. `record` holds its statistics along the path it took.

    `last_bound` is given where it ran out of time or of patients.
    """
    held = len(decisions)
    upper, lower = listed(bounds.upper[:held]), listed(bounds.lower[:held])
    if last_bound is not None:
        upper[-1] = lower[-1] = listed([last_bound])[0]
    names = [name for name in _DECIMALS if name in record]
    columns = [record[name][:held].tolist() for name in names]
    return Table(
        "Looks",
        ("Look", *map(str.capitalize, names), "Lower", "Upper", "Decision"),
        list(zip(range(1, held + 1), *columns, lower, upper, decisions, strict=True)),
        (0, *(_DECIMALS[name] for name in names), 3, 3, None),
    )


def looks_in_words(looks: Table, scale: Scale, time_unit: str | None) -> Table:
    """A `looks_table` for the report."""
    headings = {"Lower": "Futility bound", "Upper": "Efficacy bound"}
    return in_words(looks, {**headings, "Estimate": f"Estimated {scale.words}"}, time_unit)


def series(values: Array | Sequence[float | None], form: str = "g") -> str:
    """Such as "1, 2 and none"."""
    words = ["none" if value is None else format(value, form) for value in values]
    return and_list(words)


def accrual_sentence(
    patients: int, share: float, duration: float | None, time_unit: str | None
) -> str:
    span = f" over about {duration:.3g} {time_unit or 'units of time'}" if duration else ""
    if duration is not None and duration < 2 * INSTANT:
        span = " at once"
    return (
        f"Up to {patients} patients are enrolled{span}, and randomized "
        f"{share / (1 - share):.3g}:1 to the experimental arm and the control."
    )


def futility_condition(stopping: Stopping, bounds: Bounds, looks: slice) -> str:
    """Such as "Z is below 0.500 and none", for these looks."""
    futility, z = stopping.futility, series(listed(bounds.lower[looks]), ".3f")
    if not (futility and futility.is_converted):
        return f"{'|Z|' if bounds.has_wedge else 'Z'} is below {z}"
    values = series((futility.values or [])[looks.start :])
    if futility.effects is not None:
        return f"the estimated {futility.form.replace('_', ' ')} is worse than {values}"
    return (
        f"the chance of reaching the last look's bound, at the {futility.assuming}, is below "
        f"{values}; that is, if Z is below {z}"
    )


def margin_sentences(scale: Scale) -> Iterator[str]:
    if scale.margin not in (None, scale.no_effect):
        aim = "non-inferiority" if scale.drift(scale.no_effect) > 0 else "superiority by that much"
        yield (
            f"The null hypothesis is a {scale.words} of {scale.margin:g} or worse, and Z is taken "
            f"against that margin: a positive result shows {aim}."
        )


def statistic_sentence(test: str, better: str, scale: Scale) -> str:
    """`better` is such as "lower hazard"."""
    if margin := next(margin_sentences(scale), None):
        return f"Z is {test}, and a {better} is better. {margin}"
    return f"Z is {test}, and is positive when the experimental arm has the {better}."


def logrank_name(margin: float | None) -> str:
    return "the log-rank statistic" if margin in (None, 1) else "Cox's score statistic"


def limit_sentence(trial: LogrankTrial, time_unit: str | None) -> str:
    """The rule of a spec that sets a time limit."""
    return (
        f"If the events of a look have not come after {trial.limit:g} "
        f"{time_unit or 'units of time'}, the trial ends then and is tested at its last bound."
    )


def default_limit_caveat(trial: LogrankTrial, time_unit: str | None) -> str:
    """The default limit is there to end the calculation, and is no rule for a protocol."""
    return (
        "The design sets no time limit. A simulated trial whose events have not come after "
        f"{trial.limit:g} {time_unit or 'units of time'} ends then, and is tested at its last "
        "bound."
    )
