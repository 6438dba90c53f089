"""The scenarios of a drawn trial.

A pattern gives each endpoint a benefit beyond its margin, in standard errors of the last look: for
each arm, or within the subgroup and outside it. A benefit of 0 is the edge of the null hypothesis.
"""

from functools import partial

from tests.audit.changes import MODERATE
from tests.audit.draft import PREVALENCE

LARGE = 4


def scenario(draft, pattern):
    def value(name, benefit, inside=False):
        return draft.by_stratum(partial(draft.value, name, benefit, inside))

    def values(name, benefits):
        if draft.has_subgroup:
            inside, outside = benefits
            sides = value(name, inside, True), value(name, outside)
            return [dict(zip(("subgroup", "others"), sides, strict=True))]
        return [value(name, benefit) for benefit in benefits]

    return {"experimental": {name: values(name, one) for name, one in pattern.items()}}


def _places(draft):
    return 2 if draft.has_subgroup else draft.arms


def _pattern(draft, tested, early=None, second=None):
    """An endpoint that is not given is as the tested one."""
    given = {"tested": tested, "early": early or tested, "second": second or tested}
    return {name: given[name] for name in draft.endpoints}


def partial_nulls(draft):
    """By name. A null hypothesis gains from passing every gate, and from rivals that work."""
    places = _places(draft)
    null, works = [0] * places, [LARGE] * places
    found = {"global null": _pattern(draft, null)}
    if "early" in draft.endpoints:
        found["early only"] = _pattern(draft, null, early=works)
    for count in range(1, places):
        some = [0] * count + [LARGE] * (places - count)
        # On an early endpoint the null arms lead. Else they need rivals that do not always win.
        name = "subgroup null" if draft.has_subgroup else f"{count} null"
        found[name] = _pattern(draft, some, early=[LARGE - one for one in some])
        if count == 1:
            found[f"{name}, close rivals"] = _pattern(draft, [one / 3 for one in some], early=works)
    # Opposed odds, risk and rate ratios do not cancel by the sides' shares of the patients.
    are_pooled = any(
        one.is_graded or one.on_ratio or one.counted_in for one in draft.endpoints.values()
    )
    if draft.has_subgroup and not are_pooled:
        opposed = [MODERATE, -MODERATE * PREVALENCE / (1 - PREVALENCE)]
        found["full population null"] = _pattern(draft, opposed, early=works)
    if "second" in draft.endpoints:
        found["first only"] = _pattern(draft, works, second=null)
        found["second only"] = _pattern(draft, null, early=works, second=works)
        if places > 1:
            rest = [0, *works[1:]]
            found["crossed"] = _pattern(draft, [LARGE - one for one in rest], works, rest)
    return found


def null_hypotheses(draft, pattern):
    """Those that are true on every endpoint that can be tested, as the metrics name them."""
    tested = {"tested", "second"} & pattern.keys()
    if any("otherwise" in rules for rules in draft.rules.values()):
        tested.add(draft.read)
    best = [max(pattern[name][place] for name in tested) for place in range(_places(draft))]
    if not draft.has_subgroup:
        return [str(arm) for arm, benefit in enumerate(best, 1) if benefit <= 0]
    full = PREVALENCE * best[0] + (1 - PREVALENCE) * best[1]
    return [name for name, benefit in (("subgroup", best[0]), ("full", full)) if benefit < 1e-9]


def alternatives(draft):
    """For the coverage. A subgroup has the others' effect, so that one number describes it."""
    places = _places(draft)
    found = {
        "no benefit": _pattern(draft, [0] * places),
        "moderate": _pattern(draft, [MODERATE] * places),
    }
    if draft.arms > 1:
        found["one arm"] = _pattern(draft, [0] * (places - 1) + [LARGE])
    return found
