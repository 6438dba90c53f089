"""The checks of a spec that span its keys."""

from collections.abc import Iterator

from phase23.designs.predictive.monitor import Monitor
from phase23.designs.predictive.spec import PredictiveSpec
from phase23.protocol.fields import MAX_LOOKS
from phase23.protocol.spec import Problem
from phase23.trial.binary import BetaPrior, look_problems, prior_notes
from phase23.trial.binary_outcomes import loss_notes, loss_problems

# Forecasts of an extension, times the square of its size: about a minute of arithmetic.
MAX_EXTRAIM_WORK = 2e9


def problems(spec: PredictiveSpec, monitor: Monitor) -> Iterator[Problem]:
    trial, parameters = spec.trial, spec.parameters
    yield from look_problems(trial.looks, parameters.n)
    if len(monitor.looks) > MAX_LOOKS:
        yield Problem(("trial", "looks"), f"there may be at most {MAX_LOOKS} looks")
    if parameters.n < monitor.block:
        yield Problem(("parameters", "n"), f"to fill both arms takes at least {monitor.block}")
    if (parameters.superiority is None) == (parameters.alpha is None):
        message = "give one of `superiority` and `alpha`, for the final analysis"
        yield Problem(("parameters",), message)
    if trial.delay and not trial.accrual:
        yield Problem(("trial", "delay"), "a delay needs `trial.accrual`, such as {rate: 5}")
    if (parameters.futility or 0) > (parameters.efficacy or 1):
        yield Problem(("parameters", "futility"), "it must not lie above `efficacy`")
    for name, truth in spec.scenarios.items():
        if trial.standard is None and truth.response_control is None:
            yield Problem(
                ("scenarios", name),
                "a trial with a control arm needs `response_control`; for a single arm, give "
                "the rate to beat as `trial.standard`",
            )
    yield from _extraim_problems(spec, monitor)
    yield from loss_problems(spec.scenarios, 1)


def _extraim_problems(spec: PredictiveSpec, monitor: Monitor) -> Iterator[Problem]:
    extraim, sizes = spec.trial.extraim, monitor.sizes
    if extraim is None:
        return
    if spec.parameters.predictive_power is None:
        yield Problem(("parameters",), "`extraim` needs a `predictive_power`, such as 0.8")
    forecasts = len(sizes) if extraim.extensions == 1 else len(sizes) ** 2 / 2
    if len(sizes) < 2:
        least = sizes.start + sizes.step
        yield Problem(
            ("trial", "extraim", "max_patients"), f"the first extension needs at least {least}"
        )
    elif len(sizes) > MAX_LOOKS or forecasts * sizes[-1] ** 2 > MAX_EXTRAIM_WORK:
        message = f"{len(sizes)} possible sizes are too many to evaluate; give a larger `step`"
        yield Problem(("trial", "extraim"), message)


def notes(spec: PredictiveSpec) -> Iterator[Problem]:
    trial, parameters = spec.trial, spec.parameters
    given = {*spec.searched(), *(name for name, value in parameters if value)}
    stops = sorted(given & {"efficacy", "futility"})
    if trial.looks and not stops:
        yield Problem(("trial", "looks"), "has no effect without `efficacy` or `futility`")
    for name in stops if not trial.looks else ():
        yield Problem(("parameters", name), "has no effect without `trial.looks`")
    if "predictive_power" in given and not trial.extraim:
        yield Problem(("parameters", "predictive_power"), "has no effect without `extraim`")
    if trial.standard:
        yield from _single_arm_notes(spec)
    yield from loss_notes(spec.scenarios, trial.delay)
    for arm, prior in trial.priors:
        yield from prior_notes(prior, ("trial", "priors", arm))


def _single_arm_notes(spec: PredictiveSpec) -> Iterator[Problem]:
    trial, message = spec.trial, "has no effect, since `standard` makes a single-arm trial"
    if trial.allocation != 1:
        yield Problem(("trial", "allocation"), message)
    if trial.priors.control != BetaPrior():
        yield Problem(("trial", "priors", "control"), message)
    for name, truth in spec.scenarios.items():
        if truth.response_control is not None:
            yield Problem(("scenarios", name, "response_control"), message)
        for key in ("dropout_hazard", "missing"):
            if getattr(getattr(truth, key), "control", 0):
                yield Problem(("scenarios", name, key, "control"), message)
