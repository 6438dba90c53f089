"""The one place that says what the control of the type I error rests on."""

from phase23.protocol.design import NONBINDING
from phase23.protocol.regions import point_text
from phase23.protocol.spec import DEFAULT_TOLERANCE
from phase23.results.result import Excess, Result, StatedControl

SOURCES = {"theorem": "a theorem", "normal theory": "normal theory"}


def statement(result: Result) -> str | None:
    """The claim, or what was found in its place. "At most" needs every estimate to agree."""
    control = result.error_control
    if control is None:
        return None
    error, excess = _error(control), control.excess
    if control.level is None:
        method = "calculation" if result.provenance.method == "exact" else "simulation"
        return (
            f"The control of the {error} rests on {method} of the scenarios alone: nothing is "
            f"known beyond them. {control.reason}"
        )
    level, source = f"{control.level:.4g}", SOURCES[control.basis]
    if excess is None:
        return f"By {source}, the {error} is at most {level}. {control.reason}"
    found = f"{_where(excess)} the {error} is {_amount(excess)}"
    if excess.contradicts:
        return (
            f"{found}. So the level of {level}, which rests on {source}, DOES NOT HOLD here, and "
            "nothing is known beyond the scenarios that were run."
        )
    is_settled = excess.value + 2 * excess.se <= (1 + DEFAULT_TOLERANCE) * control.level
    is_sure = is_settled or control.basis == "theorem"
    doubt = "" if is_sure else ": more trials would tell if the theory holds"
    return (
        f"By {source}, the nominal level is {level}. {control.reason} {found}, which is above that "
        f"level but within Monte Carlo error of it{doubt}."
    )


def _error(control: StatedControl) -> str:
    return "familywise type I error" if control.hypotheses > 1 else "type I error"


def _where(excess: Excess) -> str:
    place = f'In "{excess.scenario}"' if " " in excess.scenario else f"In {excess.scenario}"
    if excess.at:
        place += f" with {point_text(excess.at)}"
    if NONBINDING in excess.metric:
        place += ", if non-binding rules are ignored,"
    return place


def _amount(excess: Excess) -> str:
    return f"{excess.value:.4g} (se {excess.se:.2g})" if excess.se else f"{excess.value:.4g}"
