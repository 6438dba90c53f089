"""What can be wrong with a seamless spec across its keys, and which keys have no effect."""

from collections.abc import Iterator

from phase23.designs.seamless import look_checks
from phase23.designs.seamless.comparators import choosing_looks
from phase23.designs.seamless.rules import endpoints_of
from phase23.designs.seamless.spec import SeamlessSpec, SecondTest, Tested
from phase23.protocol.fields import MAX_PATIENTS
from phase23.protocol.spec import Key, Problem
from phase23.stats.boundaries import BoundaryError
from phase23.trial.composed.plan import Plan
from phase23.trial.direction import direction_notes
from phase23.trial.effects import Scale, margin_notes, sized_for_problems
from phase23.trial.endpoints import Endpoint
from phase23.trial.rules import Select
from phase23.trial.truth_checks import truth_problems, unknown_endpoint

MAX_CLOSED = 10  # arms: the closed test goes through every set of them
_LIKELY_MEDIAN = 4  # a hazard ratio above this is more likely a median, given by mistake
_TEST: Key = ("trial", "test")
_SECOND: Key = (*_TEST, "second")
_RESERVED = ("arm", "entry", "id", "stage", "event")  # columns of a data file


def _tests(spec: SeamlessSpec) -> dict[Key, Tested]:
    test = spec.trial.test
    return {_TEST: test, _SECOND: test.second} if test.second else {_TEST: test}


def name_problems(spec: SeamlessSpec) -> Iterator[Problem]:
    """No plan can be made while there are any."""
    trial, endpoints = spec.trial, endpoints_of(spec.trial)
    for key, test in _tests(spec).items():
        yield from unknown_endpoint((*key, "endpoint"), test.endpoint, endpoints)
    yield from look_checks.name_problems(spec)
    names: dict[Key, str] = {("trial", "endpoints", name): name for name in endpoints}
    names |= {("trial", "subgroup"): trial.subgroup} if trial.subgroup else {}
    taken = [*names.values(), *_RESERVED, *(f"{name}_event" for name in endpoints)]
    for key, name in names.items():
        if [other.lower() for other in taken].count(name.lower()) > 1:
            yield Problem(key, "a data file has another column of this name; choose a new one")


def problems(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    """In rounds, since each round computes with what the one before has checked."""
    for checks in (
        (_endpoints, _test, _comparators, look_checks.key_problems),
        (_scenarios,),
        (_planned_truth,),
        (_losses,),
        (look_checks.order_problems,),
        (look_checks.data_problems, _follow_up),
        (_bounds,),
    ):
        if found := [problem for check in checks for problem in check(spec, plan)]:
            yield from found
            return


def _endpoints(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    for name, one in spec.trial.endpoints.items():
        key, is_time = ("trial", "endpoints", name), one.type == "survival"
        more, less = ("longer", "shorter") if is_time else ("higher", "lower")
        if one.benefit not in (None, more, less):
            what = "time to the event" if is_time else "value"
            yield Problem((*key, "benefit"), f"say whether a `{more}` or `{less}` {what} is better")
        if is_time and not plan.accrual:
            yield Problem(key, "survival needs a clock: give `trial.accrual`, such as {rate: 20}")
        if is_time and one.margin is not None and not 1e-6 <= one.margin <= 1e6:
            yield Problem((*key, "margin"), "expected a hazard ratio, such as 1.3")
        if one.type == "binary" and abs(one.margin or 0) >= 1:
            yield Problem((*key, "margin"), "expected a difference in rates, such as -0.1")


def _test(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    looks, second = len(plan.looks), spec.trial.test.second
    for key, test in _tests(spec).items():
        yield from _efficacy((*key, "efficacy"), test, looks, second)
        for name in ("stage1_share", "stage1_follow_up"):
            if isinstance(given := getattr(test, name), list) and len(given) != looks:
                message = f"expected one value, or {looks}: one for each look, or null"
                yield Problem((*key, name), message)
    if plan.combines and plan.arms > MAX_CLOSED:
        message = f"the closed test takes at most {MAX_CLOSED} arms; use `method: cumulative`"
        yield Problem(("trial", "arms"), message)
    if plan.subgroup and plan.arms > 1:
        yield Problem(("trial", "subgroup"), "a subgroup can go with only one experimental arm")
    if plan.subgroup and not plan.combines and not plan.having("enrich"):
        yield Problem((*_TEST, "method"), "two populations need the closed test: use `combination`")
    if second:
        yield from _second(spec, plan, second)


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
        yield Problem(
            key, "alpha can be passed on only to a `family`; give one, or `pass_on: false`"
        )


def _second(spec: SeamlessSpec, plan: Plan, second: SecondTest) -> Iterator[Problem]:
    if second.endpoint == spec.trial.test.endpoint:
        yield Problem((*_SECOND, "endpoint"), "expected another endpoint than the first")
    if (second.alpha or 0) >= (alpha := spec.trial.alpha):
        yield Problem((*_SECOND, "alpha"), f"it is a part of the trial's alpha, so below {alpha:g}")
    if plan.stop == "each":
        yield Problem((*_TEST, "stop"), "`each` cannot go with a second endpoint; use `first`")
    if any(look > plan.adaptation for look in plan.having("resize")):
        yield Problem(_SECOND, "it is protected only if `resize` is at the first look that adapts")


def _comparators(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    last = list(spec.parameters.looks.values())[-1]
    for name, comparator in spec.comparators.items():
        if comparator.kind == "separate" and not choosing_looks(plan):
            yield Problem(
                ("comparators", name), "`separate` needs a look that chooses; try `fixed`"
            )
        for unit in ("outcomes", "events"):
            if getattr(comparator, unit) and not getattr(last, unit):
                yield Problem(("comparators", name, unit), "count as the design's last look does")


def _scenarios(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    for name, truth in spec.scenarios.items():
        for key, message in truth_problems(plan.scenario(truth)):
            yield Problem(("scenarios", name, *key), message)


def _planned_truth(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    yield from sized_for_problems(spec.scenarios, spec.trial.sized_for)
    for key, message in truth_problems(plan.scenario(plan.planned_on)):
        yield Problem(("truth", *key), message)


def _losses(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    """Lost patients are replaced, which must not take more than a trial can have."""
    if plan.patients or not plan.outlook.counts_outcomes(plan.timings[-1]):
        return
    for name, truth in spec.scenarios.items():
        for look in filter(plan.outlook.counts_outcomes, plan.timings):
            obtained = plan.scenario(truth).least_obtained(look.endpoint)
            groups = 1 if look.per == "trial" else 1 + plan.arms
            if look.count * groups > MAX_PATIENTS * obtained:
                key = "dropout_hazard" if truth.dropout_hazard else "missing"
                yield Problem(
                    ("scenarios", name, key),
                    f"only a share of {obtained:.2g} of the patients would give an outcome on "
                    f"{look.endpoint}, so {look.count} outcomes would take over {MAX_PATIENTS:,}",
                )
                return


def _follow_up(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    for key, test in zip(_tests(spec), plan.tests, strict=True):
        yield from look_checks.follow_up_problems((*key, "stage1_follow_up"), test)


def _bounds(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    for key, test in zip(_tests(spec), plan.tests, strict=True):
        try:
            has_last_bound = test.bounds[-1] < float("inf")
        except BoundaryError as error:
            yield Problem((*key, "efficacy"), str(error))
            continue
        has_stages = plan.combines and plan.adaptation < test.monitoring.tested[-1]
        if test.counts[test.monitoring.tested[-1]] < 1:
            yield Problem((*key, "endpoint"), "no data on it are expected by its last test")
        elif has_stages and test.counts[-1] - test.stage_counts[0][-1] < 1:
            yield Problem(
                (*key, "endpoint"),
                "no data on it are expected in stage 2: hold the adaptation earlier, pause for it, "
                "or enrol more patients",
            )
        for look in plan.having("otherwise"):
            if key == _TEST and plan.phase2_alpha < 1e-9:
                at = ("parameters", "looks", plan.names[look], "otherwise")
                yield Problem(at, "the bounds up to this look leave no alpha for phase II")
        if key == _TEST and plan.reads_bounds and not has_last_bound:
            yield Problem((*key, "efficacy"), "conditional power needs a bound at the last look")


def notes(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    def idle(key: Key, is_idle: object, reason: str) -> Iterator[Problem]:
        if is_idle:
            yield Problem(key, f"has no effect {reason}")

    for name in ("intersection", "combine", "dropped", "stage1_share"):
        is_given = name in spec.trial.test.model_fields_set
        yield from idle((*_TEST, name), is_given and not plan.combines, "on the cumulative test")
    for key, test in zip(_tests(spec), plan.tests, strict=True):
        is_idle = test.target.stage1_follow_up and not any(test.follow_up)
        yield from idle((*key, "stage1_follow_up"), is_idle, "unless survival is split by cohort")
    for name, one in spec.trial.endpoints.items():
        key, is_time = ("trial", "endpoints", name), one.type == "survival"
        yield from idle((*key, "delay"), one.delay and is_time, "on survival")
        yield from idle((*key, "delay"), one.delay and not plan.accrual, "without `accrual`")
        yield from idle((*key, "sigma"), one.sigma and one.type != "normal", f"if it is {one.type}")
    for key, look in look_checks.keyed(spec):
        yield from idle((*key, "binding"), not (look.binding or look.require), "without `require`")
    for name, truth in spec.scenarios.items():
        key, is_lost = ("scenarios", name), truth.dropout_hazard and not plan.accrual
        yield from idle((*key, "dropout_hazard"), is_lost, "without `accrual`; see `missing`")
        is_stray = truth.prevalence and not plan.subgroup
        yield from idle((*key, "prevalence"), is_stray, "without `trial.subgroup`")
    yield from _likely_slips(spec, plan)
    tested = {test.endpoint for test in _tests(spec).values()}
    for endpoint in plan.endpoints_used:
        # Every arm may well be worse on an endpoint such as toxicity, whose direction is stated.
        if endpoint.name in tested or not spec.trial.endpoints[endpoint.name].benefit:
            yield from _direction(spec, plan, endpoint)


def _direction(spec: SeamlessSpec, plan: Plan, endpoint: Endpoint) -> Iterator[Problem]:
    key = ("trial", "endpoints", endpoint.name)
    for _, message in margin_notes(Scale(endpoint.scale, endpoint.sign, endpoint.margin)):
        yield Problem((*key, "margin"), message)
    yield from direction_notes(
        spec,
        lambda truth: plan.scenario(truth).effects(endpoint.name).values,
        endpoint.sign,
        endpoint.null_effect,
        key=(*key, "benefit"),
        words=("shorter", "longer") if endpoint.is_survival else ("higher", "lower"),
    )


def _likely_slips(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    for name, look in zip(plan.names, plan.looks, strict=True):
        if isinstance(look.select, Select) and not isinstance(look.select.by, str):
            for endpoint, weight in look.select.by.items():
                if weight * plan.endpoints[endpoint].sign < 0:
                    yield Problem(
                        ("parameters", "looks", name, "select", "by", endpoint),
                        f"the largest sum wins, so this weight's sign favours a worse {endpoint}",
                    )
    for name, truth in spec.scenarios.items():
        for endpoint, effects in truth.experimental.items():
            ratios = effects if isinstance(effects, list) else [effects]
            is_large = any(isinstance(one, float | int) and one > _LIKELY_MEDIAN for one in ratios)
            if is_large and plan.endpoints[endpoint].is_survival:
                message = "an arm's survival is given as a hazard ratio; is this a median?"
                yield Problem(("scenarios", name, "experimental", endpoint), message)
