"""What the control of the type I error rests on."""

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.protocol.design import ErrorControl
from phase23.trial.testing.track import stated_level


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
