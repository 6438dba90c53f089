"""The features of a composed trial.

A feature has options, of which the first is the plain one. An option changes the draft, in the
order of this table, and may need options of other features in order to mean anything. Options that
mean something together but that the product refuses are in REFUSED.
"""

from tests.audit.changes import (
    ANY,
    NO_OWN_MEAN,
    NO_UTILITY,
    NO_VISITS,
    UNADJUSTED,
    AllBut,
    Option,
    bounds_at,
    counted,
    delays,
    enrich,
    enriched,
    follow_up_events,
    in_test,
    kinds,
    loss,
    new_ratio,
    of_endpoints,
    of_kind,
    on_effect,
    on_odds_ratio,
    on_own_value,
    on_p_value,
    on_power,
    on_power_at_effect,
    on_z,
    option,
    otherwise,
    repeated,
    require,
    resize,
    rest,
    review,
    second,
    select,
    setting,
    utility,
    weighted,
    within,
)
from tests.audit.draft import MONTHS, SHARES, Draft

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
