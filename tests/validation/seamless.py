"""The seamless design against a separate implementation and against printed results."""

import math
import tempfile
from pathlib import Path

import numpy as np

import phase23
from phase23.protocol.design import RATES
from phase23.protocol.exhibits import Table
from tests.seamless_cases import (
    NORMAL,
    RULES,
    dose_on_response,
    metrics,
    per_arm,
    spec,
    with_theory,
)
from tests.support import SIGMAS, agrees, cases
from tests.validation.section import with_se

TITLE = "The seamless design"
TRIALS = 20_000
APPROXIMATION = 0.01  # in a probability, of normal theory to a t, score or log-rank test
PRINTED = cases("seamless_printed")


def write(section):
    beside_separate_implementation(section, cases("seamless"))
    rows = [*_mirros(), *_tailor(), *_copd(), *_royston(), *_zhai(), *_own_rule()]
    _beside_print(section, rows)
    _lrstat(section)
    _two_in_one(section)
    _normal_theory(section)


def _normal_theory(section):
    rows, agreeing = [], []
    for name, source in with_theory().items():
        exact = phase23.simulate(source, "H1", method="exact", jobs=1).scenarios["H1"].metrics
        found = metrics(source, "H1", TRIALS)
        chances = [key for key in exact if RATES.fullmatch(key)]
        gaps = np.array([abs(found[key].value - exact[key].value) for key in chances])
        allowed = SIGMAS * np.array([found[key].se for key in chances]) + 1 / TRIALS
        is_normal = source["trial"]["endpoints"]["y"] == NORMAL
        agreeing += list(gaps <= allowed + (0 if is_normal else APPROXIMATION))
        rows.append([name, exact["power"].value, with_se(found["power"]), gaps.max()])
    columns = ("Trial", "Power by theory", "Simulated", "Largest gap in a probability")
    section.table(Table("Normal theory against simulation", columns, rows, (None, 3, None, 3)))
    section.check(
        all(agreeing),
        f"all {len(agreeing)} chances agree within Monte Carlo error; where Z is not exactly "
        f"normal, within {APPROXIMATION} more.",
    )


def beside_separate_implementation(section, references):
    rows, agreeing = [], []
    for case in references:
        gaps = []
        for scenario, expected in case["scenarios"].items():
            found = metrics(case["example"], scenario, TRIALS, case.get("changes"))
            agreeing += [agrees(found[name], *value) for name, value in expected.items()]
            gaps += [
                abs(found[name].value - value) / max(math.hypot(found[name].se, se), 1e-9)
                for name, (value, se) in expected.items()
            ]
        rows.append(
            [case["example"], len(gaps), max(gaps), with_se(found["reject"]), expected["reject"][0]]
        )
    columns = ("Example", "Values", "Largest gap, in se", "Last scenario's reject", "Theirs")
    section.table(Table("Against a separate implementation", columns, rows, (None, 0, 1, None, 3)))
    section.check(all(agreeing), f"all {len(agreeing)} values agree within Monte Carlo error.")


def _row(source, what, estimate, printed, trials=None):
    """With the standard error of a printed rate."""
    trials = trials or PRINTED[source]["trials"]
    return source, what, estimate, printed, math.sqrt(printed * (1 - printed) / trials)


def _mirros():
    printed = PRINTED["mirros"]["results"]
    for index, gate in enumerate((1, 1.5, 2, 2.5)):
        # The paper stops below the gate, and an odds ratio of exactly 1 is common.
        found = metrics("mirros", "H1", TRIALS, {"parameters.looks.gate.require.odds_ratio": gate})
        for metric, key in (("futility_1", "stop"), ("reject", "reject")):
            yield _row(
                "mirros", f"H1, gate {gate}: {key}", found[metric], printed["H1"][key][index]
            )


def _tailor():
    printed = PRINTED["tailor"]["results"]
    null, best = (metrics("tailor", name, TRIALS) for name in ("H0", "H1"))
    yield _row("tailor", "H0: familywise error", null["reject"], printed["H0"]["fwer"])
    yield _row("tailor", "H0: stop at look 1", null["early_stop"], printed["H0"]["stop_look1"])
    yield _row("tailor", "H1: stop at look 1", best["early_stop"], printed["LFC"]["stop_look1"])


def _copd():
    printed, found = PRINTED["copd_indacaterol"]["results"], metrics("copd", "H1", TRIALS)
    for key in ("select", "reject"):
        for arm, value in enumerate(printed[key], 1):
            yield _row("copd_indacaterol", f"{key} dose {arm}", found[f"{key}_{arm}"], value)


def _royston():
    for number in (1, 2, 3):
        printed = PRINTED["royston_stampede"]["results"][f"design{number}"]
        overrides = {"trial.alpha": 0.025}
        for look, events, cutoff in zip(
            ("first", "second"), printed["control_events"], printed["cutoff"], strict=False
        ):
            overrides[f"parameters.looks.{look}.events"] = events
            overrides[f"parameters.looks.{look}.require.hazard_ratio"] = cutoff
        for scenario in ("H0", "H1"):
            found = metrics("lack_of_benefit", scenario, TRIALS // 2, overrides)
            first, second, _ = printed[f"pass_{scenario}_simulated"]
            what = f"design {number}, {scenario}: stopped by look 2"
            yield _row("royston_stampede", what, found["early_stop"], round(1 - first * second, 3))


def _zhai():
    source = "zhai_select_and_test"
    printed = PRINTED[source]["results"]
    for combine, key in (("inverse_normal", "normal"), ("fisher", "fisher")):
        for intersection in ("dunnett", "simes"):
            test, name = {"combine": combine, "intersection": intersection}, f"{key}_{intersection}"
            overrides = {f"trial.test.{each}": value for each, value in test.items()}
            found = metrics("select_binary", "H1", TRIALS // 2, overrides)
            yield _row(source, f"binary, {name}", found["reject"], printed["binary_H0_H1"][name][1])
            looks = {"choice": per_arm(100, select={"best": 1}), "final": per_arm(200)}
            truth = {"control": {"y": {"mean": 0.5, "sigma": 10**0.5}}}
            scenarios = {"H": {"experimental": {"y": [1.37, 1.02]}}}
            found = metrics(
                spec(2, {"y": {"type": "normal"}}, looks, scenarios, test, truth),
                trials=TRIALS // 2,
            )
            yield _row(source, f"normal, {name}", found["reject"], printed["normal"][name][1])


def _own_rule():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "rules.py").write_text(RULES)
        found = metrics(phase23.load_spec(dose_on_response(), plugin=path), trials=TRIALS)
    source = "dose_on_response_pfs_os"
    printed = PRINTED[source]["results"]["keep"]
    for arm, name in enumerate(("low", "high"), 1):
        kept = round(printed[name] + printed["both"], 3)
        yield _row(
            source, f"the {name} dose goes on, by a rule in Python", found[f"select_{arm}"], kept
        )
    # By enumeration, with 100 outcomes per arm: the low dose alone 0.7008, and both 0.1265.
    yield _row(
        source, "the same for the low dose, by enumeration", found["select_1"], 0.8273, math.inf
    )


def _beside_print(section, rows):
    def gap(estimate, printed, se):
        return abs(estimate.value - printed) / math.hypot(estimate.se, se)

    cells = [
        [source, what, with_se(found), printed, gap(found, printed, se)]
        for source, what, found, printed, se in rows
    ]
    columns = ("Source", "Value", "Ours", "Printed", "Gap, in se")
    section.table(Table("Against printed results", columns, cells, (None, None, None, 3, 1)))
    section.text(
        "\n".join(
            f"- `{name}`: {PRINTED[name]['source'].rstrip('.')}."
            for name in dict.fromkeys(row[0] for row in rows)
        )
    )
    section.text(
        "Royston's rows are not a check. A look at the control's own N-th event favours the "
        "other arm a little, so that a null arm passes the first look in 0.513 of trials, where "
        "the paper's simulation has 0.495. The paper does not print the joint law of the two "
        "endpoints, so its last stage is left out."
    )
    checked = [row for row in cells if row[0] != "royston_stampede"]
    section.check(
        max(row[-1] for row in checked) <= SIGMAS,
        f"the other {len(checked)} printed values agree within Monte Carlo error.",
    )


def _lrstat(section):
    printed = PRINTED["mams_lrstat"]["results"]["normal"]
    endpoints = {"y": NORMAL | {"sigma": math.sqrt(30 / 110)}}  # an information of 55 at the end
    looks = {name: per_arm(count) for name, count in (("a", 10), ("b", 20), ("c", 30))}
    rows, gaps = [], []
    for arms, key in ((1, "upper_one_arm"), (2, "upper_two_arms")):
        scenarios = {"H": {"experimental": {"y": [0.3, 0.5][:arms]}}}
        own = spec(arms, endpoints, looks, scenarios, {"efficacy": {"family": "obrien_fleming"}})
        upper = phase23.load_spec(own)._design.derived()["upper"]
        rows += [[f"Bounds, {arms} arm(s)", *upper], ["  printed", *printed[key]]]
        gaps += np.abs(np.subtract(upper, printed[key])).tolist()
    found = metrics(own, trials=5 * TRIALS)
    by_look = np.cumsum([found[f"efficacy_{look}"].value for look in (1, 2, 3)])
    rows += [["Rejected by then", *by_look], ["  printed", *printed["cumulative_reject"]]]
    section.table(
        Table(
            "lrstat's multi-arm example", ("", "Look 1", "Look 2", "Look 3"), rows, (None, 4, 4, 4)
        )
    )
    section.text(
        "Five of the six bounds round to the printed ones. The second of two arms is 2.7489, and "
        "lrstat prints 2.748. Miwa's algorithm in mvtnorm gives our bounds a size of 0.0250000, so "
        "the last digit is lrstat's. Its survival example times the looks by one arm and the "
        "control, which `seamless` does not offer."
    )
    errors = SIGMAS * np.sqrt(by_look * (1 - by_look) / (5 * TRIALS))
    section.check(
        sorted(gaps)[-2] <= 5e-4
        and max(gaps) < 1e-3
        and all(abs(by_look - printed["cumulative_reject"]) < errors),
        "the bounds agree so, and the rejections by look within Monte Carlo error.",
    )


def _two_in_one(section):
    printed = PRINTED["two_in_one_gastric"]["results"]
    bar = "parameters.looks.decision.require.difference"
    never, always = (metrics("two_in_one", "H1", TRIALS // 2, {bar: value}) for value in (1, -1))
    rows = [
        [
            "Phase II, were it always chosen",
            with_se(never["reject_phase2"]),
            printed["phase2_power"],
        ],
        [
            "Phase III, were it always chosen",
            with_se(always["reject_phase3"]),
            printed["phase3_power"],
        ],
    ]
    note = "From Chen's talk of 2021, which prints neither the control's rate nor the correlation."
    section.table(
        Table(
            "The powers of the 2-in-1 trial", ("", "Ours", "Printed"), rows, (None, None, 2), note
        )
    )
