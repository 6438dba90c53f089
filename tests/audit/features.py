"""The features of a composed trial.

A feature has options, of which the first is the plain one. An option changes the draft, in the
order of this table, and may need options of other features in order to mean anything. Options that
mean something together but that the product refuses are in REFUSED.
"""

from collections.abc import Callable
from typing import NamedTuple

from tests.audit.draft import EXPOSURE, MONTHS, SHARES, SIGMA, VISITS, Draft, Endpoint

MODERATE = 2.2  # a benefit, in standard errors of the last look


class Option(NamedTuple):
    change: Callable[[Draft], None] = lambda draft: None
    # Each need is met by any one of its options, given by feature.
    needs: tuple[dict[str, tuple], ...] = ()


class AllBut(tuple):
    """In a need, the options of a feature other than these."""


ANY = AllBut(["none"])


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


NOT_SURVIVAL = AllBut(["survival"])
READS_ON = ("z", "effect", "odds ratio", "own value")  # the conditions that read the early endpoint
ON_POWER = ("conditional power", "conditional power at an effect")
ARMS = {"arms": (2, 3)}
HYPOTHESES = ARMS | {"subgroup": ANY}
COMBINATION = {"method": ("combination",)}
CLOCK = {"clock": ("accrual",)}
EARLY_BOUND = {"efficacy": AllBut(["final"])}
COHORTS = (
    COMBINATION,
    {"tested": ("survival",)},
    {"early": ANY},
    {"select": ANY, "enrich": ("z",)},
)
# The endpoint that the rules read is the early one, or the tested one if there is no other.
READS_BINARY = {"early": ("binary", "none")}, {"early": ANY, "tested": ("binary",)}
READS_MEASUREMENT = {"early": NOT_SURVIVAL}, {"early": ANY, "tested": NOT_SURVIVAL}
EARLY_IS_READ = {"select": ANY, "require": READS_ON, "enrich": ("z",), "looks": ("early endpoint",)}

NO_OWN_MEAN, NO_UTILITY = {"require": AllBut(["own value"])}, {"select": AllBut(["utility"])}
UNADJUSTED, NO_VISITS = {"adjust": ("none",)}, {"visits": ("none",)}

FEATURES = {
    "tested": kinds("tested"),
    "early": {"none": Option()}
    | {name: one._replace(needs=(EARLY_IS_READ,)) for name, one in kinds("early").items()},
    "second endpoint": {"none": option(setting(), {"second": ("none",)})}
    | {name: one._replace(needs=({"second": ANY},)) for name, one in kinds("second").items()},
    "weights": {
        "none": Option(),
        "modest": weighted({"modest": 5}),
        "late": weighted({"fleming_harrington": [0, 1]}),
        "maximum": weighted({"max_combo": [[0, 0], [0, 1]]}, {"enriched": ("none",)}),
        # A draft's effects are hazard ratios. Close looks have other bounds in a file.
        "restricted mean": weighted(
            {"rmst": 3},
            {"margin": ("none",)},
            {"subgroup": ("none",)},
            {"method": ("combination",), "efficacy": ("final",)},
            {"require": AllBut(["effect"])},
            {"select": AllBut(["within", "prefer first"])},
        ),
    },
    "benefit": {"higher": Option(), "lower": option(of_endpoints({"tested", "second"}, sign=-1))},
    "early benefit": {
        "higher": Option(),
        "lower": option(of_endpoints({"early"}, sign=-1), {"early": ANY}),
    },
    "margin": {
        "none": Option(),
        "non-inferiority": option(of_endpoints({"tested", "second"}, margin=-2)),
        "superiority": option(of_endpoints({"tested"}, margin=1)),
    },
    "arms": {count: option(setting(arms=count, kept=count)) for count in (1, 2, 3)},
    "allocation": {ratio: option(setting(allocation=ratio)) for ratio in (1, 2, 0.5)},
    "subgroup": {
        "none": Option(),
        # A weighted test has no conditional power beside a subgroup.
        "prognostic": option(
            setting(has_subgroup=True),
            {"weights": ("none",), "require": AllBut(ON_POWER)},
            {"weights": ("none",), "resize": ("none",)},
        ),
    },
    "strata": {"none": Option(), "prognostic": option(setting(has_strata=True))},
    "clock": {"accrual": Option(), "none": option(setting(has_clock=False))},
    "enrolment": {"open": Option(), "capped": option(setting(is_capped=True))},
    "delay": {"none": Option(), "some": option(delays, CLOCK, {"tested": NOT_SURVIVAL})},
    "visits": {
        "none": Option(),
        "tested": option(repeated("tested"), {"tested": ("normal",)}, NO_OWN_MEAN, NO_UTILITY),
        "early": option(repeated("early"), {"early": ("normal",)}, NO_OWN_MEAN, NO_UTILITY),
    },
    "adjust": {
        "none": Option(),
        "baselines": option(
            of_endpoints({"tested"}, is_adjusted=True), {"tested": ("normal", "binary")}
        ),
    },
    "ranks": {
        "none": Option(),
        "measurements": of_kind("normal", UNADJUSTED, NO_VISITS, statistic="wilcoxon"),
        "levels": of_kind("normal", UNADJUSTED, NO_VISITS, is_graded=True),
    },
    "counts": {
        "none": Option(),
        "tested": counted("tested", "outcomes"),
        "in events": counted(
            "tested", "events", CLOCK, {"review": ("none",)}, {"pause": ("none",)}
        ),
        "early": counted("early", "outcomes"),
    },
    "rates": {
        "none": Option(),
        "wald": of_kind("binary", UNADJUSTED, statistic="wald"),
        "ratio": of_kind("binary", on_ratio=True),
    },
    "dropout": {
        "none": Option(),
        "equal": option(loss("dropout_hazard", 0.01), CLOCK),
        "by arm": option(loss("dropout_hazard", 0.008, by_arm=True), CLOCK),
    },
    "missing": {
        "none": Option(),
        "equal": option(loss("missing", 0.1)),
        "by arm": option(loss("missing", 0.09, by_arm=True)),
    },
    "looks": {
        "per trial": Option(),
        "per control": option(setting(per="control")),
        "per arm": option(setting(per="arm")),
        "early endpoint": option(setting(counted_on="early"), {"early": ANY}),
        "first at times": option(setting(timed=("before", "choice"))),
        "all at times": option(setting(timed=tuple(SHARES))),
    },
    "pause": {
        "none": Option(),
        "at the choice": option(
            lambda draft: draft.look("choice").update(pause=True),
            CLOCK,
            {"looks": AllBut(["first at times", "all at times"])},
            {"looks": ("early endpoint",), "tested": NOT_SURVIVAL},
            {"looks": AllBut(["early endpoint"]), "early": NOT_SURVIVAL},
        ),
    },
    "rest": {"none": Option(), "at a total": option(rest, CLOCK)},
    "lag": {"none": Option(), "some": option(setting(decision_lag=2), CLOCK)},
    "new ratio": {
        "none": Option(),
        # A draft's cap is that of its first ratio.
        "at the choice": option(
            new_ratio,
            {"enrolment": ("open",), "looks": AllBut(["per control", "per arm"])},
            {"otherwise": ("none",), "gate": AllBut(["after"])},
        ),
    },
    "efficacy": {
        "final": Option(),
        "before the choice": option(bounds_at("before")),
        "at the choice": option(bounds_at("choice")),
        "after the choice": option(bounds_at("after")),
        "every look": option(bounds_at("before", "choice", "after")),
    },
    "family": {"spending": Option(), "shape": option(setting(family="pocock"), EARLY_BOUND)},
    "futility": {
        "none": Option(),
        "non-binding": option(in_test(futility={"family": "ld_obf"})),
        "binding": option(in_test(futility={"family": "ld_obf", "binding": True})),
    },
    "sides": {
        "one": Option(),
        "two": option(setting(is_two_sided=True), {"method": ("cumulative",), "arms": (1,)}),
    },
    "select": {
        "none": Option(),
        "best": option(select(lambda draft: {"by": draft.read, "best": 1}), ARMS),
        "best two": option(select(lambda draft: {"by": draft.read, "best": 2}), {"arms": (3,)}),
        "within": option(select(within), ARMS),
        "prefer first": option(
            select(lambda draft: within(draft) | {"best": 1, "prefer": "first"}), ARMS
        ),
        "utility": option(select(utility), ARMS, *READS_MEASUREMENT),
        "own rule": option(
            select(lambda draft: {"rule": "those_ahead", "endpoint": draft.read}), ARMS
        ),
    },
    "gate": {
        "at the choice": Option(),
        "before": option(setting(gate="before"), {"require": ANY}),
        "after": option(setting(gate="after"), {"require": ANY}),
    },
    "require": {
        "none": Option(),
        "z": option(require(on_z)),
        "p-value": option(require(on_p_value)),
        "effect": option(require(on_effect)),
        "odds ratio": option(require(on_odds_ratio), *READS_BINARY),
        "own value": option(require(on_own_value), *READS_MEASUREMENT),
        "conditional power": option(require(on_power)),
        "conditional power at an effect": option(require(on_power_at_effect)),
    },
    "binding": {
        "yes": Option(),
        "no": option(lambda draft: draft.look(draft.gate).update(binding=False), {"require": ANY}),
    },
    "otherwise": {"none": Option(), "phase II": option(otherwise, {"require": ANY})},
    "enrich": {
        "none": Option(),
        "z": option(enrich(on_z), {"subgroup": ANY}),
        "conditional power": option(enrich(on_power), {"subgroup": ANY}, {"weights": ("none",)}),
    },
    "enriched": {"none": Option(), "own size": option(enriched, {"enrich": ANY})},
    "resize": {
        "none": Option(),
        "at the choice": option(resize("choice")),
        "at an effect": option(resize("choice", is_observed=False)),
        "after the choice": option(resize("after"), {"select": ANY}),
    },
    "review": {
        "none": Option(),
        "blinded": option(
            review,
            {"tested": ("normal", "binary")},
            {"looks": ("per trial", "early endpoint", "first at times")},
            {"margin": ("none",), "method": ("combination",)},
        ),
    },
    "method": {
        "combination": option(
            in_test(method="combination"),
            {"select": ANY, "resize": ANY, "subgroup": ANY, "review": ANY, "new ratio": ANY},
        ),
        "cumulative": option(in_test(method="cumulative")),
    },
    "intersection": {"dunnett": Option()}
    | {
        name: option(in_test(intersection=name), COMBINATION, HYPOTHESES)
        for name in ("simes", "bonferroni")
    },
    "combine": {
        "inverse normal": Option(),
        "fisher": option(in_test(combine="fisher"), COMBINATION),
    },
    "dropped": {
        "followed": Option(),
        "ignored": option(in_test(dropped="ignored"), COMBINATION, {"select": ANY, "enrich": ANY}),
    },
    "stage1_share": {
        "planned": Option(),
        "given": option(in_test(stage1_share=0.3), COMBINATION, {"combine": ("inverse normal",)}),
    },
    "stage1_follow_up": {
        "none": Option(),
        "events": option(follow_up_events, *COHORTS),
        "time": option(in_test(stage1_follow_up={"time": 0.9 * MONTHS}), *COHORTS),
    },
    "stop": {"first": Option(), "each": option(in_test(stop="each"), HYPOTHESES, EARLY_BOUND)},
    "second": {
        "none": Option(),
        "hierarchy": option(second()),
        "split": option(second(0.4)),
        "no passing": option(second(0.4, pass_on=False)),
    },
}

# Any option of the one feature, with any option of the other.
REFUSED = (
    {"subgroup": ("prognostic",), "arms": (2, 3)},
    {"subgroup": ("prognostic",), "method": ("cumulative",)},
    {"subgroup": ("prognostic",), "otherwise": ANY},
    {"resize": ANY, "method": ("cumulative",)},
    {"resize": ANY, "enrich": ANY},
    {"new ratio": ANY, "method": ("cumulative",)},
    {"new ratio": ANY, "review": ANY},
    {"review": ANY, "resize": ANY},
    {"review": ANY, "enrich": ANY},
    {"review": ANY, "otherwise": ANY},
    {"resize": ANY, "looks": ("all at times",)},
    {"resize": ("after the choice",), "second": ANY},
    {"enriched": ANY, "looks": ("all at times",)},
    {"otherwise": ANY, "binding": ("no",)},
    {"weights": ("maximum",), "efficacy": AllBut(["final"])},
    {"weights": ("maximum",), "futility": ANY},
    {"weights": ("maximum", "restricted mean"), "resize": ANY},
    {"weights": ("maximum", "restricted mean"), "require": ON_POWER},
    {"stop": ("each",), "second": ANY},
    {"futility": ("binding",), "second": ANY},
    {"futility": ("binding",), "combine": ("fisher",)},
    {"sides": ("two",), "second": ANY},
    {"sides": ("two",), "otherwise": ANY},
    {"sides": ("two",), "combine": ("fisher",)},
    {"sides": ("two",), "subgroup": ANY},
    {"clock": ("none",), "looks": ("first at times", "all at times")},
    {"clock": ("none",), "tested": ("survival",)},
    {"clock": ("none",), "early": ("survival",)},
    {"clock": ("none",), "second endpoint": ("survival",)},
)


def options_in(feature, given):
    if isinstance(given, AllBut):
        return frozenset(FEATURES[feature]) - frozenset(given)
    assert set(given) <= set(FEATURES[feature]), (feature, given)
    return frozenset(given)


def draft_of(choices, alpha):
    draft = Draft(alpha)
    for feature, options in FEATURES.items():
        options[choices[feature]].change(draft)
    return draft


def in_words(choices):
    """The options that are not plain."""
    return ", ".join(
        f"{feature}: {choices[feature]}"
        for feature, options in FEATURES.items()
        if choices[feature] != next(iter(options))
    )
