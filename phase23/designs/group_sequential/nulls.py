"""The trial's one null hypothesis, and what the control of its error rests on."""

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.designs.group_sequential.spec import Truth
from phase23.protocol.design import ErrorControl
from phase23.protocol.wording import JUST_TRUE
from phase23.trial.effects import ON_THE_MARGIN
from phase23.trial.testing.track import stated_level


def is_null(model: EndpointModel, truth: Truth) -> bool:
    """That of a two-sided test is a single point, since harm is a finding too."""
    if not model.stopping.two_sided:
        return not model.benefits(truth)
    return _is_on_the_edge(model, truth)


def edge(model: EndpointModel, truth: Truth) -> dict[str, Truth]:
    """A scenario within the null hypothesis has a smaller error than its edge."""
    margin = model.trial.margin
    if _is_on_the_edge(model, truth):
        return {}
    if model.compared.counts_events:
        return {JUST_TRUE: truth.on_the_edge(margin)}
    if model.trial.endpoint == "normal":
        return {JUST_TRUE: truth.model_copy(update={"mean_difference": margin or 0.0})}
    rate = (truth.response_control or 0) + (margin or 0)
    return {JUST_TRUE: truth.model_copy(update={"response": rate})} if 0 < rate < 1 else {}


def _is_on_the_edge(model: EndpointModel, truth: Truth) -> bool:
    effect = model.effect(truth)
    return effect is not None and abs(model.scale.drift(effect)) < ON_THE_MARGIN


def error_control(model: EndpointModel) -> ErrorControl:
    stopping, track = model.stopping, model.track
    if stopping.binding and stopping.on_estimate and not model.compared.counts_events:
        unknown = "standard deviation" if model.trial.endpoint == "normal" else "control's rate"
        reason = (
            "The efficacy bounds count on a binding futility bound on the estimate, which stops "
            f"as many trials as planned only at the planned {unknown}."
        )
        return ErrorControl("simulation", None, reason)
    sides = "either efficacy bound" if stopping.two_sided else "an efficacy bound"
    reason = f"That is the chance of crossing {sides} on the edge of the null hypothesis"
    if stopping.futility and model.looks > 1:
        reason += f", with the futility rule {'obeyed' if stopping.binding else 'ignored'}"
    level = stated_level(track.whole.size * (2 if stopping.two_sided else 1))
    return ErrorControl("normal theory", level, f"{reason}.")
