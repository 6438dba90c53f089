"""Tables, figures and sentences that show group sequential bounds."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from phase23.protocol.exhibits import Cell, Line, Mark, Points, Table
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Array, Floats
from phase23.stats.sequential import Bounds, crossings
from phase23.trial.effects import Scale
from phase23.trial.survival import INSTANT
from phase23.trial.testing.bound_exhibits import nominal_p
from phase23.trial.testing.boundary import Boundary, listed
from phase23.trial.testing.track import Stopping, Track
from phase23.trial.theory.logrank import LogrankTrial

EffectAt = Callable[[float, float], float | None]  # from Z and the information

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
    title: str,
    track: Track,
    bounds: Bounds,
    unit: str,
    effect: tuple[str, EffectAt],
    times: Floats | None,
) -> Table:
    """One row for each of the `bounds`, at the whole counts at which the looks are held."""
    (name, effect_at), futility = effect, track.stopping.futility
    written = dict(enumerate(futility.effects or ())) if futility else {}
    rows: list[dict[str, Cell]] = []
    for look, count in enumerate(track.rounded.tolist()):
        when: dict[str, Cell] = {"Look": str(look + 1), unit.capitalize(): count}
        if times is not None:
            when["Time"] = listed(times)[look]
        sides = [("efficacy", bounds.upper[look], track.bounds.upper[look])]
        if look + 1 < len(bounds.upper):
            sides.append(("futility", bounds.lower[look], track.bounds.lower[look]))
        present = [(kind, float(z), exact) for kind, z, exact in sides if np.isfinite(z)]
        for kind, z, unrounded in present:
            estimate = written.get(look) if kind == "futility" else None
            values = {
                "Z": z,
                "p": nominal_p(z, bounds.two_sided),
                name: effect_at(z, count) if estimate is None else estimate,
                "Unrounded": listed([unrounded])[0],
            }
            rows.append({**when, "Bound": kind, **values})
        if not present:
            rows.append({**when, "Bound": "none"})
    decimals: dict[str, int | None] = {"Look": None, unit.capitalize(): None}
    if times is not None:
        decimals["Time"] = 1
    decimals |= {"Bound": None, "Z": 4, "p": None, name: 4}
    note = (
        f"p is nominal and {'two' if bounds.two_sided else 'one'}-sided. "
        f"The {name.lower()} is approximately the estimate at which Z meets the bound."
    )
    if track.stopping.on_estimate:
        note += f" A futility bound applies to the {name.lower()}, and its Z is approximate."
    if not np.allclose(track.whole.bounds[:2], track.bounds[:2], atol=5e-5):
        decimals["Unrounded"] = 4
        note += f" The last column is Z before the {unit} are rounded to whole numbers."
    cells = [[row.get(column) for column in decimals] for row in rows]
    return Table(title, tuple(decimals), cells, tuple(decimals.values()), note)


def times_note(scenario: str, time_unit: str | None) -> str:
    unit = f", in {time_unit} from the start of accrual," if time_unit else ""
    return f" Times{unit} are those expected in scenario {scenario}."


def spending_marks(track: Track, prefix: str = "", beta: bool = True) -> Iterator[Mark]:
    """The share of each error that is spent by each look, on the curve of its family."""
    stopping, information = track.stopping, track.counts
    sides: list[tuple[str, Boundary, float | None, Floats]] = [
        ("alpha", stopping.efficacy, stopping.alpha, track.spent)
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
