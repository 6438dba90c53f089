"""What can be wrong with a seamless spec across its keys, and which keys have no effect."""

from collections.abc import Iterator, Mapping
from itertools import chain

from phase23.designs.seamless import look_checks
from phase23.designs.seamless.comparators import choosing_looks
from phase23.designs.seamless.plans import endpoints_of
from phase23.designs.seamless.spec import CommonEndpointKeys, SeamlessSpec, SecondTest, Tested
from phase23.protocol.fields import remember_last
from phase23.protocol.spec import Key, Problem, in_rounds, unknown_endpoint, within
from phase23.stats.boundaries import BoundaryError
from phase23.trial.direction import direction_notes
from phase23.trial.effects import Scale, margin_notes, prior_problems, sized_for_problems
from phase23.trial.endpoints import Endpoint
from phase23.trial.endpoints.covariates import covariate_problems
from phase23.trial.plan import Plan
from phase23.trial.scenario import Scenario
from phase23.trial.testing.test import Test

MAX_CLOSED = 10  # arms: the closed test goes through every set of them
_TEST: Key = ("trial", "test")
_BETA: Key = ("trial", "beta")
_SECOND: Key = (*_TEST, "second")
_RESERVED = ("arm", "entry", "id", "stage", "event")  # columns of a data file


def _tests(spec: SeamlessSpec) -> dict[Key, Tested]:
    test = spec.trial.test
    return {_TEST: test, _SECOND: test.second} if test.second else {_TEST: test}


def name_problems(spec: SeamlessSpec) -> Iterator[Problem]:
    """No plan can be made while there are any."""
    trial = spec.trial
    tested = (
        problem
        for key, test in _tests(spec).items()
        for problem in unknown_endpoint((*key, "endpoint"), test.endpoint, trial.endpoints)
    )
    yield from in_rounds(tested, look_checks.name_problems(spec))
    names: dict[Key, str] = {("trial", "endpoints", name): name for name in trial.endpoints}
    names |= {("trial", "subgroup"): trial.subgroup} if trial.subgroup else {}
    names |= {("trial", "strata", name): name for name in trial.strata}
    endpoints = endpoints_of(trial)
    further = {f"{name}_event" for name in trial.endpoints}
    further |= {column.name for one in endpoints.values() for column in one.columns()[1:]}
    taken = [*names.values(), *_RESERVED, *further]
    for key, name in names.items():
        if [other.lower() for other in taken].count(name.lower()) > 1:
            yield Problem(key, "a data file has another column of this name; choose a new one")
    for name, endpoint in endpoints.items():
        own = chain(_endpoint(spec, endpoint), covariate_problems(endpoint, endpoints))
        yield from within(("trial", "endpoints", name), own)


def _endpoint(spec: SeamlessSpec, endpoint: Endpoint) -> Iterator[Problem]:
    given = spec.trial.endpoints[endpoint.name]
    if (scale := given.model_dump()["scale"]) and not endpoint.scale.endswith(scale):
        message = f"its estimate is the {endpoint.scale_words}; only a binary endpoint has a choice"
        yield Problem(("scale",), message)
    if given.benefit not in (None, *endpoint.benefits):
        more, less = endpoint.benefits
        what = "time to the event" if endpoint.counts_events else "value"
        yield Problem(("benefit",), f"say whether a `{more}` or `{less}` {what} is better")
    yield from endpoint.statistic_problems()
    yield from endpoint.problems(spec.trial.accrual is not None)


def problems_at_any_size(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    return in_rounds(
        chain(_test(spec, plan), _comparators(spec, plan), look_checks.key_problems(spec, plan)),
        _truths(spec, plan),
        _futility(spec, plan),
    )


def problems(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    """In rounds, since each round computes with what the one before has checked."""
    return in_rounds(
        problems_at_any_size(spec, plan),
        look_checks.loss_problems(spec, plan),
        look_checks.order_problems(spec, plan),
        look_checks.data_problems(plan),
        _bounds(spec, plan),
    )


def _test(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    looks, second, combines = len(plan.looks), spec.trial.test.second, plan.tests[0].is_adaptive
    for (key, test), target in zip(_tests(spec).items(), plan.targets, strict=True):
        if target.endpoint.is_baseline:
            yield Problem((*key, "endpoint"), "a baseline is the same on all arms; test another")
        yield from _efficacy((*key, "efficacy"), test, looks, second)
        for name in ("stage1_share", "stage1_follow_up"):
            if isinstance(given := getattr(test, name), list) and len(given) != looks:
                message = f"expected one value, or {looks}: one for each look, or null"
                yield Problem((*key, name), message)
    if combines and plan.arms > MAX_CLOSED:
        message = f"the closed test takes at most {MAX_CLOSED} arms; use `method: cumulative`"
        yield Problem(("trial", "arms"), message)
    if plan.subgroup and plan.arms > 1:
        yield Problem(("trial", "subgroup"), "a subgroup can go with only one experimental arm")
    if plan.subgroup and not combines and not plan.adapts:
        yield Problem((*_TEST, "method"), "two populations need the closed test: use `combination`")
    if second:
        yield from _second(spec, plan, second)
    if spec.trial.alpha_two_sided:
        yield from _two_sides(plan)
    if (beta := spec.trial.beta) and 1 - beta <= (alpha := plan.targets[0].alpha) + 1e-6:
        yield Problem(_BETA, f"the power, 1 - beta, must be above alpha ({alpha:g})")
    yield from prior_problems(plan.priors, plan.targets[0].endpoint.scale)


def _efficacy(key: Key, test: Tested, looks: int, second: SecondTest | None) -> Iterator[Problem]:
    z, skip = test.efficacy.z, set(test.efficacy.skip)
    if not second:
        yield from test.efficacy.problems(key, looks, 1)
    # Of two endpoints, one may have had its last test before the last look.
    elif z is not None and (len(z) != looks or all(bound is None for bound in z)):
        yield Problem((*key, "z"), f"expected {looks} values, one for each look, not all null")
    elif not skip < set(range(1, looks + 1)):
        yield Problem((*key, "skip"), f"expected some of the looks from 1 to {looks}, but not all")
    elif z and second.alpha and second.pass_on:
        message = "alpha can be passed on only to a `family`; give one, or `pass_on: false`"
        yield Problem(key, message)


def _second(spec: SeamlessSpec, plan: Plan, second: SecondTest) -> Iterator[Problem]:
    if second.endpoint == spec.trial.test.endpoint:
        yield Problem((*_SECOND, "endpoint"), "expected another endpoint than the first")
    if (second.alpha or 0) >= (alpha := spec.trial.one_sided_alpha):
        yield Problem((*_SECOND, "alpha"), f"it is a part of the trial's alpha, so below {alpha:g}")
    if plan.stop == "each":
        yield Problem((*_TEST, "stop"), "`each` cannot go with a second endpoint; use `first`")
    if (futility := spec.trial.test.futility) and futility.binding:
        message = "with a second endpoint the bounds cannot count on it; use `binding: false`"
        yield Problem((*_TEST, "futility", "binding"), message)


def _two_sides(plan: Plan) -> Iterator[Problem]:
    """The side of harm has a test of its own only where that is the other's mirror image."""
    first, key = plan.tests[0], ("trial", "alpha_two_sided")
    is_closed = first.is_adaptive and (plan.hypotheses > 1 or first.combination_method == "fisher")
    if is_closed or len(plan.targets) > 1 or plan.branches_at is not None:
        yield Problem(
            key,
            "a closed test, Fisher's product, a second endpoint and `otherwise` are one-sided. "
            f"Give `alpha: {first.target.alpha:g}`, which has the same bounds for a benefit",
        )
    futility = first.target.futility
    if futility and not (futility.one_sided or futility.is_converted):
        at = (*_TEST, "futility")
        if plan.arms > 1:
            yield Problem(at, "an inner wedge serves one arm only; add `one_sided: true`")
        elif futility.is_spending:
            yield Problem(at, "an inner wedge needs a shape or `z`; or add `one_sided: true`")


def _comparators(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    last = plan.timings[-1]
    for name, comparator in spec.comparators.items():
        if comparator.kind == "separate" and not choosing_looks(plan):
            message = "`separate` needs a look that chooses; try `fixed`"
            yield Problem(("comparators", name), message)
        for unit in ("outcomes", "events"):
            if getattr(comparator, unit) and (last.time or unit != last.unit):
                yield Problem(("comparators", name, unit), "count as the design's last look does")


def _truths(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    scenarios = {name: plan.scenario(truth) for name, truth in spec.scenarios.items()}
    of_scenarios, of_planned = _truth_problems((scenarios, plan.scenario(plan.planned_on)))
    sized_for = sized_for_problems(spec.scenarios, spec.trial.sized_for)
    yield from of_scenarios or chain(sized_for, of_planned)


@remember_last
def _truth_problems(
    truths: tuple[Mapping[str, Scenario], Scenario],
) -> tuple[list[Problem], list[Problem]]:
    """Of the scenarios; and, if those have none, of the truth on which the trial is planned."""
    scenarios, planned = truths
    found = (within(("scenarios", name), one.problems()) for name, one in scenarios.items())
    of_scenarios = list(chain.from_iterable(found))
    return of_scenarios, [] if of_scenarios else list(within(("truth",), planned.problems()))


def _futility(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    if futility := spec.trial.test.futility:
        first, key = plan.tests[0], (*_TEST, "futility")
        has_alternative = first.alternative is not None
        looks, beta = len(plan.looks), spec.trial.beta
        yield from futility.problems(key, looks, beta, first.endpoint.scale, has_alternative)


def _bounds(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    found = [
        problem
        for key, test in zip(_tests(spec), plan.tests, strict=True)
        for problem in within(key, _bounds_of(test))
    ]
    yield from found
    if found:
        return
    if (
        any(place.rule.reads_bounds for place in plan.places)
        and len(plan.looks) - 1 not in plan.tests[0].tested
    ):
        yield Problem((*_TEST, "efficacy"), "conditional power needs a bound at the last look")
    for place in plan.places:
        if place.rule.reads_bounds and (why := plan.tests[0].why_no_prospect):
            yield Problem(
                ("parameters", "looks", place.name, place.rule.key),
                f"{why}, which this rule needs. Use a condition on `z` or `p_value`, or another "
                "`statistic`",
            )
    if plan.branch and plan.branches_at is not None:
        key = ("parameters", "looks", plan.looks[plan.branches_at].name, "otherwise")
        if plan.branch.targets[0].alpha < 1e-9:
            yield Problem(key, "the bounds up to this look leave no alpha for phase II")
        else:
            yield from (Problem(key, message) for _, message in _bounds_of(plan.branch.tests[0]))


def _bounds_of(test: Test) -> Iterator[Problem]:
    if found := list(test.problems()):
        yield from found
    elif test.counts[test.tested[-1]] < 1:
        yield Problem(("endpoint",), "no data on it are expected by its last test")
    else:
        try:
            _ = test.levels
        except BoundaryError as error:
            yield Problem(("futility" if test.target.futility else "efficacy",), str(error))


def notes(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    def idle(key: Key, is_idle: object, reason: str) -> Iterator[Problem]:
        if is_idle:
            yield Problem(key, f"has no effect {reason}")

    trial = spec.trial
    futility = trial.test.futility
    uses_beta = (futility and futility.family) or not spec.parameters.last_look.is_placed
    reason = "unless a futility `family` spends it, or the last look has no count"
    yield from idle(_BETA, trial.beta and not uses_beta, reason)
    if trial.beta and trial.beta > 0.5:
        yield Problem(
            _BETA, f"this is the type II error; for that power, write {1 - trial.beta:.4g}"
        )
    yield from idle((*_TEST, "futility"), futility and len(plan.looks) == 1, "with one look")
    for name in ("intersection", "combine", "dropped", "stage1_share"):
        is_idle = name in trial.test.model_fields_set and not plan.tests[0].is_adaptive
        yield from idle((*_TEST, name), is_idle, "on the cumulative test")
    for key, test in zip(_tests(spec), plan.tests, strict=True):
        is_idle = bool(test.target.stage1_follow_up) and not test.cuts_follow_up
        yield from idle((*key, "stage1_follow_up"), is_idle, "unless survival is split by cohort")
    for name, given in trial.endpoints.items():
        endpoint, key = plan.endpoints[name], ("trial", "endpoints", name)
        own = CommonEndpointKeys.model_fields | endpoint.Keys.model_fields
        for stray in sorted(given.model_fields_set - own.keys()):
            yield from idle((*key, stray), getattr(given, stray), f"if it is {endpoint.kind}")
        has_delay = "delay" in own and bool(given.model_dump()["delay"])
        yield from idle((*key, "delay"), has_delay and not plan.accrual, "without `accrual`")
    yield from look_checks.notes(spec, plan)
    for name, truth in spec.scenarios.items():
        key, lost = ("scenarios", name), truth.dropout_key or ""
        is_idle = bool(lost) and not plan.accrual
        yield from idle((*key, lost), is_idle, "without `accrual`; see `missing`")
        is_stray = truth.prevalence and not plan.subgroup
        yield from idle((*key, "prevalence"), is_stray, "without `trial.subgroup`")
        for endpoint in plan.endpoints.values():
            yield from within(key, endpoint.truth_notes(plan.scenario(truth)))
    tested = {test.endpoint for test in _tests(spec).values()}
    for endpoint in plan.endpoints_used:
        # Every arm may well be worse on an endpoint such as toxicity, whose direction is stated.
        if endpoint.name in tested or not trial.endpoints[endpoint.name].benefit:
            yield from _direction(spec, plan, endpoint)


def _direction(spec: SeamlessSpec, plan: Plan, endpoint: Endpoint) -> Iterator[Problem]:
    key = ("trial", "endpoints", endpoint.name)
    for _, message in margin_notes(Scale(endpoint.scale, endpoint.sign, endpoint.margin)):
        yield Problem((*key, "margin"), message)
    higher, lower = sorted(endpoint.benefits, key=lambda word: -endpoint.benefits[word])
    yield from direction_notes(
        spec,
        lambda truth: plan.scenario(truth).effects(endpoint.name).values,
        endpoint.sign,
        endpoint.null_effect,
        key=(*key, "benefit"),
        words=(higher, lower),
    )
