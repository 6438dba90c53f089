"""The assumptions and the power curve of a design whose one endpoint is survival."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from phase23.protocol.fields import Model
from phase23.protocol.synopsis import Assumption
from phase23.protocol.wording import per_time
from phase23.trial.endpoints import Binary, TimeToEvent
from phase23.trial.survival import ControlSurvival, SurvivalTruth
from phase23.trial.synopsis import MULTIPLE_AXIS, MULTIPLES, by_group

SurvivalT = TypeVar("SurvivalT", bound=SurvivalTruth)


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


def along_hazard_ratio(
    truth: SurvivalT, sign: int, margin: float | None
) -> tuple[str, list[tuple[float, SurvivalT]]]:
    """The axis and the points of a two-arm survival trial's power curve."""
    null, points = margin or 1.0, []
    if not truth.benefits(sign, margin):
        ratio = TimeToEvent.beyond(null, sign)
        truth = truth.model_copy(update={"hazard_ratio": ratio, "cure": moved_cure(truth, 0)})
    is_constant = truth.constant_ratio is not None and not truth.cure
    for multiple in MULTIPLES:
        ratios = TimeToEvent.moved(null, truth.hazard_ratio, multiple)
        one = truth.model_copy(update={"hazard_ratio": ratios, "cure": moved_cure(truth, multiple)})
        points.append((float(one.ratios[0]) if is_constant else multiple, one))
    return "hazard ratio" if is_constant else MULTIPLE_AXIS, points
