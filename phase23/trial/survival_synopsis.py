"""The control's survival in a preset's assumptions, and along its power curve."""

from collections.abc import Iterator, Sequence
from typing import Any

from phase23.protocol.fields import Model
from phase23.protocol.synopsis import Assumption
from phase23.protocol.wording import per_time
from phase23.trial.endpoints import Binary
from phase23.trial.survival import ControlSurvival
from phase23.trial.synopsis import by_group


def control_survival(
    truth: ControlSurvival, arms: Sequence[str], time_unit: str | None
) -> Iterator[Assumption]:
    if truth.median_control:
        uncured = ", among those not cured" if truth.cure else ""
        label = f"median time to event on control{uncured}"
        yield Assumption(label, truth.median_control, time_unit or "")
    elif truth.survival_control:
        yield Assumption("landmark, from entry", truth.at, time_unit or "")
        yield Assumption("event-free share at the landmark on control", truth.survival_control)
    else:
        yield Assumption("hazard on control", truth.hazard_control, per_time(time_unit))
    if truth.changes:
        starts = [0, *truth.changes]
        yield Assumption("start of each period, from entry", starts, time_unit or "")
    yield Assumption("Weibull shape", truth.shape, silent_at=1)
    yield from by_group("share cured", truth.cure, arms)


def moved_cure(truth: ControlSurvival, multiple: float) -> Any:
    """A difference in cure is part of the effect, and moves with it."""
    if isinstance(truth.cure, Model):
        rates = Binary.moved(truth.cure.control, truth.cure.experimental, multiple)
        return truth.cure.model_copy(update={"experimental": rates})
    return truth.cure
