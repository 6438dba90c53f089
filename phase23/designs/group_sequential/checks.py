"""What can be wrong with a group sequential spec across its keys."""

from collections.abc import Iterator

import numpy as np

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.designs.group_sequential.measured import MeasuredModel
from phase23.designs.group_sequential.spec import Truth
from phase23.designs.group_sequential.survival import SurvivalModel
from phase23.protocol.fields import MAX_PATIENTS
from phase23.protocol.spec import Key, Problem, in_rounds
from phase23.stats.arrays import Floats
from phase23.stats.boundaries import BoundaryError, check_spacing
from phase23.stats.curves import mean_log_ratio
from phase23.trial.direction import direction_notes
from phase23.trial.effects import margin_notes, margin_problems, prior_problems, sized_for_problems

_OFF_SCHEDULE = 0.05  # of the planned duration
_ROUNDED = 1.001  # by which the size of bounds that were written out may exceed alpha


def problems(endpoint: EndpointModel) -> Iterator[Problem]:
    checks = _missing, _futility_problems, _unreachable_power, _unsolvable, _too_large
    return in_rounds(*(check(endpoint) for check in checks))


def _missing(endpoint: EndpointModel) -> Iterator[Problem]:
    spec, trial = endpoint.spec, endpoint.trial
    looks = len(spec.parameters.timing)
    yield from endpoint.problems()
    yield from margin_problems(endpoint.compared)
    scale = "hazard_ratio" if trial.endpoint == "survival" else "difference"
    yield from prior_problems(trial.priors, scale)
    yield from trial.efficacy.problems(("trial", "efficacy"), looks, trial.stopping.alpha)
    yield from sized_for_problems(spec.scenarios, trial.sized_for)
    given = spec.parameters.max_events or spec.parameters.last_count
    if trial.endpoint != "survival":
        given = spec.parameters.last_count or endpoint.given_patients
    if not given and (trial.beta is None or trial.sized_for is None):
        message = f"give `beta` and `sized_for`, or else `max_{endpoint.unit}` under `parameters`"
        yield Problem(("trial",), message)
    if spec.parameters.max_patients and trial.accrual and trial.accrual.patients:
        yield Problem(("parameters", "max_patients"), "`accrual` settles the patients already")


def _futility_problems(endpoint: EndpointModel) -> Iterator[Problem]:
    trial, key = endpoint.trial, ("trial", "futility")
    if not trial.futility:
        return
    looks, planned = len(endpoint.spec.parameters.timing), endpoint.alternative is not None
    yield from trial.futility.problems(key, looks, trial.beta, endpoint.compared.scale, planned)
    if trial.futility.is_spending and trial.alpha_two_sided and not trial.futility.one_sided:
        yield Problem(
            key,
            "the inner wedge of two-sided bounds needs pampallona_tsiatis, or `z`. For a bound on "
            "Z itself, add `one_sided: true`",
        )


def _unreachable_power(endpoint: EndpointModel) -> Iterator[Problem]:
    trial, alpha = endpoint.trial, endpoint.trial.stopping.alpha
    if trial.beta is None:
        return
    if alpha and 1 - trial.beta <= alpha + 1e-6:
        yield Problem(("trial", "beta"), f"the power, 1 - beta, must be above alpha ({alpha:g})")
    if trial.sized_for is None:
        return
    key = ("trial", "sized_for")
    if not endpoint.benefits(endpoint.assumed):
        better = "higher" if trial.sign > 0 else "lower"
        null = "control" if trial.margin is None else f"the margin {trial.margin:g}"
        yield Problem(
            key,
            f"a power of {1 - trial.beta:g} cannot be reached in this scenario, where the "
            f"experimental arm is no better than {null} (`benefit` is {better})",
        )
    elif endpoint.effect(endpoint.assumed) is None:
        yield Problem(
            key,
            "the size formulas need one hazard ratio, with no cure or delay; name a scenario that "
            "has one, or leave this key out and give or search `max_events` and `max_patients`",
        )


def _unsolvable(endpoint: EndpointModel) -> Iterator[Problem]:
    key: Key = ("parameters", "timing")
    try:
        check_spacing(endpoint.spec.parameters.timing)
        key = ("trial", "futility" if endpoint.trial.futility else "efficacy")
        _ = endpoint.shares.bounds
    except BoundaryError as error:
        yield Problem(key, str(error))


def _too_large(endpoint: EndpointModel) -> Iterator[Problem]:
    key = ("trial", "sized_for" if endpoint.trial.sized_for else "accrual")
    if not endpoint.track.counts[-1] <= MAX_PATIENTS:
        yield Problem(key, f"the power cannot be reached with {MAX_PATIENTS:,} {endpoint.unit}")
    elif endpoint.given_patients and not 2 <= endpoint.given_patients <= MAX_PATIENTS:
        yield Problem(("trial", "accrual"), f"it must enrol from 2 to {MAX_PATIENTS:,} patients")
    elif not endpoint.patients <= MAX_PATIENTS:
        message = f"the power cannot be reached: {MAX_PATIENTS:,} patients have too few events"
        yield Problem(key, message)


def notes(endpoint: EndpointModel) -> Iterator[Problem]:
    spec, trial = endpoint.spec, endpoint.trial
    idle = f"has no effect with a {trial.endpoint} endpoint"
    for key, field in Truth.model_fields.items():
        users = [name for name, t in spec.scenarios.items() if getattr(t, key) != field.default]
        if users and key not in endpoint.truth_keys:
            yield Problem(("scenarios", users[0], key), idle)
    if isinstance(endpoint, MeasuredModel):
        users = [name for name, truth in spec.scenarios.items() if truth.dropout_hazard]
        if users and not trial.delay:
            message = "has no effect without a `delay` in which to drop out; see `missing`"
            yield Problem(("scenarios", users[0], "dropout_hazard"), message)
        if spec.parameters.max_events:
            yield Problem(("parameters", "max_events"), idle)
        if trial.max_duration:
            yield Problem(("trial", "max_duration"), idle)
        if trial.follow_up:
            yield Problem(("trial", "follow_up"), f"{idle}; `delay` is the time to an outcome")
    elif isinstance(endpoint, SurvivalModel):
        yield from _survival_notes(endpoint)
    yield from margin_notes(endpoint.scale)
    yield from _direction_notes(endpoint)
    yield from _futility_notes(endpoint)
    if trial.beta and trial.beta > 0.5:
        message = (
            f"this is the type II error, so the power is only {1 - trial.beta:.4g}. For a power "
            f"of {trial.beta:g}, write {1 - trial.beta:.4g}"
        )
        yield Problem(("trial", "beta"), message)
    if spec.parameters.last_count == 100 and trial.sized_for:
        message = f"these are counts of {endpoint.unit}; write shares as 0.5, or as 50%"
        yield Problem(("parameters", "timing"), message)
    if trial.efficacy.z and (size := endpoint.shares.size) > _ROUNDED * endpoint.alpha:
        message = f"these bounds have a one-sided size of {size:.4g}, which is above alpha"
        yield Problem(("trial", "efficacy"), message)


def _direction_notes(endpoint: EndpointModel) -> Iterator[Problem]:
    compared = endpoint.compared

    def effects(truth: Truth) -> Floats:
        if (effect := endpoint.effect(truth)) is None:
            return np.array([compared.sign * mean_log_ratio(truth.curves())])
        return np.array([compared.effect_of(effect)])

    two_sided = endpoint.trial.alpha_two_sided is not None
    return direction_notes(
        endpoint.spec, effects, compared.sign, compared.null_effect, two_sided=two_sided
    )


def _futility_notes(endpoint: EndpointModel) -> Iterator[Problem]:
    futility, key = endpoint.trial.futility, ("trial", "futility")
    if not futility:
        return
    if len(endpoint.spec.parameters.timing) == 1:
        yield Problem(key, "has no effect with one look")
    elif futility.one_sided and not endpoint.stopping.two_sided:
        yield Problem((*key, "one_sided"), "has no effect without `alpha_two_sided`")
    elif endpoint.track.bounds.has_wedge and any(
        z is not None and z <= 0 for z in futility.z or ()
    ):
        yield Problem(
            (*key, "z"),
            "with `alpha_two_sided` these bounds apply to |Z|, so one at or below 0 can never be "
            "crossed. For a bound on Z itself, add `one_sided: true`",
        )


def _survival_notes(endpoint: SurvivalModel) -> Iterator[Problem]:
    trial = endpoint.trial
    if trial.delay:
        yield Problem(("trial", "delay"), "has no effect with a survival endpoint")
    if endpoint.track.counts[-1] > endpoint.patients:
        yield Problem(("trial", "accrual"), "there are fewer patients than the last look's events")
    elif trial.follow_up is not None and not endpoint.given_patients:
        planned = endpoint.process.enrolment.duration + trial.follow_up
        expected = endpoint.expected(endpoint.assumed).time[-1]
        if abs(expected - planned) > _OFF_SCHEDULE * planned:
            yield Problem(
                ("trial", "follow_up"),
                f"the last look is expected at {expected:.3g}, not at {planned:.3g}, since the "
                "formulas for events and for patients differ here. Giving `max_events` sizes "
                "the patients to fit",
            )
