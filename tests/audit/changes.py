"""What the options of the features do to a draft."""

from collections.abc import Callable
from typing import NamedTuple

from tests.audit.draft import EXPOSURE, SHARES, SIGMA, VISITS, Draft, Endpoint

MODERATE = 2.2  # a benefit, in standard errors of the last look


class Option(NamedTuple):
    change: Callable[[Draft], None] = lambda draft: None
    # Each need is met by any one of its options, given by feature.
    needs: tuple[dict[str, tuple], ...] = ()


class AllBut(tuple):
    """In a need, the options of a feature other than these."""


ANY = AllBut(["none"])
NO_OWN_MEAN, NO_UTILITY = {"require": AllBut(["own value"])}, {"select": AllBut(["utility"])}
UNADJUSTED, NO_VISITS = {"adjust": ("none",)}, {"visits": ("none",)}


def option(change, *needs):
    return Option(change, needs)


def setting(**values):
    return lambda draft: vars(draft).update(values)


def in_test(**keys):
    return lambda draft: draft.test.update(keys)


def endpoint(name, kind, sigma=None):
    return lambda draft: draft.endpoints.update({name: Endpoint(kind, sigma)})


def kinds(name):
    return {
        "normal": option(endpoint(name, "normal")),
        "known sigma": option(endpoint(name, "normal", SIGMA)),
        "binary": option(endpoint(name, "binary")),
        "survival": option(endpoint(name, "survival")),
    }


def of_endpoints(names, **values):
    def change(draft):
        for name in draft.endpoints.keys() & names:
            vars(draft.endpoints[name]).update(values)

    return change


def weighted(statistic, *needs):
    def change(draft):
        for one in draft.endpoints.values():
            if one.kind == "survival":
                one.statistic = statistic

    # After a shape's fixed bounds, the last one moves far with the variances that a file has.
    is_near = {"method": ("combination",), "family": ("spending",)}
    return option(change, {"tested": ("survival",)}, is_near, *needs)


def of_kind(kind, *needs, **values):
    """Every endpoint of this kind whose standard deviation is not known."""

    def change(draft):
        for one in draft.endpoints.values():
            if one.kind == kind and not one.sigma and not one.is_repeated:
                vars(one).update(values)

    return option(change, {"tested": (kind,), "early": (kind,)}, *needs)


def delays(draft):
    for name, one in draft.endpoints.items():
        if one.kind != "survival":
            one.delay = 1 if name == "early" else 3


def repeated(name):
    def change(draft):
        vars(draft.endpoints[name]).update(is_repeated=True, delay=VISITS[-1] * draft.has_clock)

    return change


def counted(name, unit, *needs):
    def change(draft):
        vars(draft.endpoints[name]).update(counted_in=unit, delay=EXPOSURE * draft.has_clock)

    is_plain = {name: ("normal",)}, NO_VISITS, {"ranks": ("none",)}
    return option(change, *is_plain, NO_OWN_MEAN, NO_UTILITY, *needs)


def loss(key, rate, by_arm=False):
    def change(draft):
        rising = [rate * (2 - arm / draft.arms) for arm in range(draft.arms)]
        draft.losses[key] = {"control": rate / 2, "experimental": rising} if by_arm else rate

    return change


def bounds_at(*looks):
    def change(draft):
        draft.bounded = (*looks, "final")
        for name in looks:
            draft.look(name)

    return change


def select(keys):
    def change(draft):
        rule = keys(draft)
        draft.look("choice")["select"] = rule
        draft.kept = rule.get("best", draft.arms)

    return change


def within(draft):
    is_ratio = draft.endpoints[draft.read].estimate != "difference"
    return {"by": draft.read, "within": abs(draft.effect(draft.read, 1) - is_ratio)}


def utility(draft):
    """An endpoint weighs by its direction over its standard error."""
    names = [name for name in ("early", "tested") if name in draft.endpoints]
    measured = [name for name in names if draft.endpoints[name].kind != "survival"]

    def step(name):
        return draft.effect(name, 1) - (draft.endpoints[name].estimate != "difference")

    return {"by": {name: 1 / step(name) for name in measured or names}, "best": 1}


def on_z(draft):
    return {"of": draft.read, "z": 0.2}


def on_p_value(draft):
    return {"of": draft.read, "p_value": 0.4}


def on_effect(draft):
    measure = draft.endpoints[draft.read].estimate
    return {"of": draft.read, measure: draft.beyond_margin(draft.read, 0)}


def on_odds_ratio(draft):
    return {"of": draft.read, "odds_ratio": 0.9 ** draft.endpoints[draft.read].sign}


def on_own_value(draft):
    measure = "rate" if draft.endpoints[draft.read].kind == "binary" else "mean"
    is_graded = draft.endpoints[draft.read].is_graded
    return {"of": draft.read, measure: 2.6 if is_graded else draft.value(draft.read, 0)}


def on_power(draft):
    return {"conditional_power": 0.15}


def on_power_at_effect(draft):
    return {"conditional_power": 0.4, "effect": draft.beyond_margin("tested", MODERATE)}


def require(condition):
    return lambda draft: draft.look(draft.gate).update(require=condition(draft))


def enrich(condition):
    return lambda draft: draft.look("choice").update(enrich=condition(draft))


def enriched(draft):
    size = {draft.endpoints["tested"].unit: draft.count("final", 0.8)}
    if draft.is_capped:
        size["patients"] = draft.patients(1.3)
    draft.look("final")["enriched"] = size


def resize(look, is_observed=True):
    def change(draft):
        rule = {"power": 0.8, "most": draft.count("final", 1.8), "promising": 0.1}
        if not is_observed:
            rule["effect"] = draft.beyond_margin("tested", MODERATE)
        if draft.is_capped:
            rule["patients"] = draft.patients(1.8)
        draft.look(look)["resize"] = rule

    return change


def review(draft):
    effect = draft.beyond_margin("tested", 2.5)
    rule = {"blinded": True, "power": 0.8, "effect": effect, "most": draft.count("final", 1.8)}
    if draft.is_capped:
        rule["patients"] = draft.patients(1.8)
    draft.look("review")["resize"] = rule


def otherwise(draft):
    patients = round(1.5 * draft.cohort * SHARES[draft.gate] / SHARES["choice"])
    phase2 = {"patients": patients, "test": draft.read}
    if draft.endpoints[draft.read].kind == "survival":
        phase2["events"] = round(0.75 * patients)
    draft.look(draft.gate)["otherwise"] = phase2


def second(share=None, **keys):
    def change(draft):
        alpha = {"alpha": share * draft.alpha} if share else {}
        draft.test["second"] = {"endpoint": "second", **alpha, **keys}

    return change


def rest(draft):
    """A little below the patients who would enter while a look waits for its events."""
    needed = SHARES["choice"] * draft.controls * draft.groups(draft.arms)
    draft.look("choice")["patients"] = round(1.45 * needed)


def new_ratio(draft):
    draft.look("choice")["allocation"] = 2 if draft.allocation == 1 else 1


def follow_up_events(draft):
    draft.test["stage1_follow_up"] = {"events": round(0.75 * draft.cohort)}
