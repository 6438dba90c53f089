"""The weighted log-rank tests, MaxCombo and the restricted mean, by simulation."""

from phase23.protocol.exhibits import Table
from tests.seamless_cases import metrics
from tests.support import SIGMAS
from tests.validation.regressions import beside_what_comes_true
from tests.validation.section import with_se
from tests.weighted_cases import COMBO, LATE, MODEST, POCOCK, trial

TRIALS = 40_000
LARGE = {"patients": 600, "accrual": {"rate": 25}}
STATISTICS = {"(0, 1)": LATE, "Modest": MODEST, "MaxCombo": COMBO, "Restricted mean": {"rmst": 6}}
INTERIM, FINAL = {"events": 200}, {"events": 420}


def write(section):
    errors(section)
    early_harm(section)
    conditional_powers(section)


def errors(section):
    once, choice = {"final": FINAL}, {"events": 130, "select": {"by": "os", "best": 1}}
    looks = {"first": {"events": 120}, "second": {"events": 260}, "final": FINAL}
    resize = {"power": 0.9, "effect": 0.7, "most": 600, "patients": 800}
    weighted = ["(0, 1)", "Modest"]
    designs = {
        "One test": (STATISTICS, {"looks": once}),
        "Three looks, Pocock's spending": (
            [*weighted, "Restricted mean"],
            {"looks": looks, "test": POCOCK},
        ),
        "The best of three arms": (
            STATISTICS,
            {"looks": {"choice": choice, "final": {"events": 300}}, "arms": 3},
        ),
        "Resized": (weighted, {"looks": {"interim": INTERIM | {"resize": resize}} | once}),
    }
    rows, holding = [], []
    for name, (served, keys) in designs.items():
        found = {
            label: metrics(trial(STATISTICS[label], **LARGE, **keys), "H0", TRIALS)["reject"]
            for label in served
        }
        holding += [one.value <= 0.025 + SIGMAS * one.se for one in found.values()]
        rows.append(
            [name, *(with_se(found[one], 4) if one in found else None for one in STATISTICS)]
        )
    section.table(Table("Type I errors on survival, at 0.025", ("Trial", *STATISTICS), rows))
    section.check(all(holding), "none is above its level by more than Monte Carlo error.")


def early_harm(section):
    section.text(
        "This arm has 2.5 times the control's hazard for 2 months, and 0.75 times for the next 12. "
        "Its survival is lower until then, and the same afterwards."
    )
    harm = {"experimental": {"os": {"hazard_ratio": [2.5, 0.75, 1], "changes": [2, 14]}}}
    found = {
        label: metrics(trial(one, {"final": FINAL}, truth=harm, **LARGE), "H0", TRIALS)["reject"]
        for label, one in STATISTICS.items()
    }
    rows = [[label, with_se(one)] for label, one in found.items()]
    section.table(Table("An arm whose survival is never better", ("Test", "Declared better"), rows))
    passed = {label for label, one in found.items() if one.value > 0.025}
    section.check(passed == {"(0, 1)", "MaxCombo"}, "only the two that claim no level pass 0.025.")


def conditional_powers(section):
    def hopeful(statistic, looks, **keys):
        source = trial(statistic, looks | {"final": FINAL}, **LARGE, **keys)
        source["trial"]["endpoints"]["pfs"] = {"type": "survival"}
        source["truth"]["control"]["pfs"] = {"median": 5}
        return source | {"scenarios": {"H1": {"experimental": {"os": 0.78}}}}, 0.78

    combined, gate = {"method": "combination"}, {"require": {"of": "pfs", "z": -5}}
    trials = {
        "(0, 1)": hopeful(LATE, {"interim": INTERIM}),
        "(1, 0)": hopeful({"fleming_harrington": [1, 0]}, {"interim": INTERIM}),
        "Modest, at 2:1": hopeful(MODEST, {"interim": INTERIM}, allocation=2),
        "(0, 1), in stages": hopeful(LATE, {"interim": INTERIM}, test=combined),
        "(0, 1), in cohorts": hopeful(LATE, {"interim": {"events": 120} | gate}, test=combined),
    }
    beside_what_comes_true(section, "Conditional power of the weighted tests", trials)
