"""Tables, figures and sentences that show group sequential bounds."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from phase23.protocol.exhibits import Cell, Line, Mark, Points, Table
from phase23.stats.arrays import Array, Floats
from phase23.stats.sequential import Bounds, crossings
from phase23.trial.sequential.boundary import Boundary, listed
from phase23.trial.sequential.monitoring import Track
from phase23.trial.survival import SurvivalTrial

EffectAt = Callable[[float, float], float | None]  # from Z and the information
Z_LABEL = "Z (positive favours the experimental arm)"

NORMAL_THEORY = (
    "Exact values are those of normal theory at unrounded information: Z is taken as normal, "
    "with independent increments."
)
SURVIVAL_THEORY = (
    "The mean of the log-rank statistic follows Schoenfeld's formula, which suits proportional "
    "hazards, moderate effects and nearly equal arms. Each look is placed at the time when its "
    "events are expected, so quartiles of patients and duration show only where trials stop, and "
    "trials whose events never come are not counted. Simulation makes none of these assumptions."
)


def bounds_table(
    title: str, track: Track, unit: str, effect: tuple[str, EffectAt], times: Floats | None
) -> Table:
    """One row for each bound of each look."""
    bounds, (name, effect_at) = track.bounds, effect
    sides = 2 if bounds.two_sided else 1
    rows: list[list[Cell]] = []
    for index, information in enumerate(track.information.tolist()):
        when = [] if times is None else listed(times[index : index + 1])
        upper, lower = listed([bounds.upper[index], bounds.lower[index]])
        shown = [("efficacy", upper), ("futility", lower)][: 1 + (index + 1 < len(bounds.upper))]
        present = [(kind, z) for kind, z in shown if z is not None]
        for kind, z in present:
            values = z, sides * float(ndtr(-z)), effect_at(z, information)
            rows.append([str(index + 1), information, *when, kind, *values])
        if not present:
            rows.append([str(index + 1), information, *when, "none", None, None, None])
    timed = [] if times is None else ["Time"]
    note = (
        f"p is nominal and {'two' if bounds.two_sided else 'one'}-sided. "
        f"The {name.lower()} is about the estimate that would reach the bound."
    )
    columns = ("Look", unit.capitalize(), *timed, "Bound", "Z", "p", name)
    return Table(title, columns, rows, (None, 1, *[1] * len(timed), None, 4, None, 4), note)


def bound_lines(information: Floats, bounds: Bounds) -> Iterator[Mark]:
    for name, values in (("efficacy", bounds.upper), ("futility", bounds.lower)):
        shown = np.isfinite(values)
        if name == "futility" and not shown[:-1].any():
            continue
        x, y = information[shown], values[shown]
        if bounds.two_sided:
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
    record: Mapping[str, Array], bounds: Bounds, decisions: Sequence[str], out_of_time: bool
) -> Table:
    """A simulated trial, look by look. `record` holds its statistics along the path it took."""
    held = len(decisions)
    upper, lower = listed(bounds.upper[:held]), listed(bounds.lower[:held])
    if out_of_time:
        upper[-1] = lower[-1] = listed(bounds.upper)[-1]
    names = [name for name in ("time", "patients", "events", "z") if name in record]
    columns = [record[name][:held].tolist() for name in names]
    return Table(
        "Looks",
        ("Look", *map(str.capitalize, names), "Lower", "Upper", "Decision"),
        list(zip(range(1, held + 1), *columns, lower, upper, decisions, strict=True)),
    )


def series(values: Array | Sequence[float | None], form: str = "g") -> str:
    """Such as "1, 2 and none"."""
    words = ["none" if value is None else format(value, form) for value in values]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def accrual_sentence(
    patients: int, share: float, duration: float | None, time_unit: str | None
) -> str:
    span = f" over about {duration:.3g} {time_unit or 'units of time'}" if duration else ""
    return (
        f"Up to {patients} patients are enrolled{span}, and randomized "
        f"{share / (1 - share):.3g}:1 to the experimental arm and the control."
    )


def limit_sentence(trial: SurvivalTrial, time_unit: str | None) -> str:
    return (
        f"If the events of a look have not come after {trial.limit:g} "
        f"{time_unit or 'units of time'}, the trial ends then and is tested at its last bound."
    )
