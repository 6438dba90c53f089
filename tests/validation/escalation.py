"""Dose escalation against separate programs, and the two claims of Berry's chapter about it."""

import math

import numpy as np

import phase23
from phase23.protocol.exhibits import Table
from tests.escalation_cases import CLOCK, SELECTIONS, boin_exact, exact, metrics_of, spec
from tests.support import SIGMAS, agrees, cases
from tests.validation.section import with_se

TITLE = "Dose escalation"
NAMES = {"crm": "CRM", "three_plus_three": "3+3"}
CURVES = 100  # for each target
TRIALS = 200_000


def write(section):
    calculated = phase23.simulate(spec(), method="exact", jobs=1)
    against_enumeration(section, calculated)
    against_simfastboin(section)
    crm_against_three_plus_three(section, calculated)
    without_pauses(section)


def against_enumeration(section, calculated):
    drawn = phase23.simulate(spec(), trials=TRIALS, jobs=1)
    rows, errors, close = [], [], []
    for case in cases("escalation"):
        ours, simulated = metrics_of(calculated, case), metrics_of(drawn, case)
        for name, value in case["metrics"].items():
            errors.append(abs(ours[name].value - value))
            # A mean whose rare part no trial has shown has no standard error: allow one trial's.
            close.append(agrees(simulated[name], value, 0 if simulated[name].se else 3 / TRIALS))
        for name in ("select_3", "select_none", "patients", "toxicities"):
            values = case["metrics"][name], ours[name].value, with_se(simulated[name], 4)
            rows.append([case["scenario"], NAMES[case["rule"]], name, *values])
    columns = ("Scenario", "Rule", "Metric", "Separate", "Exact", "Simulated")
    section.table(
        Table("The example: some of the values", columns, rows, (None, None, None, 6, 6, None))
    )
    section.check(
        max(errors) < 1e-5,
        f"all {len(errors)} exact values are within 1e-5 of a separate program's, which follows "
        f"every path; the largest difference is {max(errors):.0e}.",
    )
    section.check(
        all(close), f"{TRIALS:,} simulated trials give all of them within Monte Carlo error."
    )

    same = []
    for overrides in ({}, CLOCK | {"trial.model.family": "logistic"}):
        design = spec(overrides)._design
        for truth in design.spec.scenarios.values():
            tuned, plain = (
                way(truth, 40, np.random.default_rng(1))
                for way in (design.simulate, design.reference)
            )
            same += list(
                (tuned["treated"] == plain["treated"]).all(axis=1)
                & (tuned["selected"] == plain["selected"])
            )
    section.check(
        all(same),
        f"in {len(same)} trials, half of them logistic with pending patients, scipy's `quad` "
        "treats as many at each dose as the grid does, and selects the same dose.",
    )


def against_simfastboin(section):
    rows, distances = [], []
    for case in cases("escalation_boin"):
        ours, z = boin_exact(case)
        distances.append(z)
        curve = ", ".join(f"{rate:g}" for rate in case["toxicity"])
        rows.append([curve, "printed", *case["selected"], case["patients"]])
        rows.append(["", "exact", *(ours[name] for name in SELECTIONS), ours["patients"]])
    columns = ("True toxicity", "", "1", "2", "3", "4", "5", "None", "Patients")
    section.table(Table("BOIN's selections, target 0.3", columns, rows, (None, None, *[3] * 6, 1)))
    section.check(
        max(distances) < SIGMAS,
        "BOIN's selections are within Monte Carlo error of the 2,000 trials that the R package "
        "simFastBOIN prints.",
    )


def crm_against_three_plus_three(section, calculated):
    section.text(
        'The chapter says that "the CRM more effectively finds the MTD than does the 3+3 design". '
        "It gives no numbers. All values below are exact."
    )
    rows = []
    for name, crm in calculated.scenarios.items():
        both = crm.metrics, calculated.comparators["three_plus_three"].scenarios[name].metrics
        shown = ("correct", "select_none", "patients", "toxicities")
        rows += [
            [name, rule, *(one[key].value for key in shown)]
            for rule, one in zip(NAMES.values(), both, strict=True)
        ]
    columns = ("Scenario", "Rule", "Correct", "No dose", "Patients", "Toxicities")
    section.table(Table("The example", columns, rows, (None, None, 3, 3, 1, 1)))
    section.text(
        "In `third` the skeleton is the truth, which favours the CRM. In `toxic` the nearest dose "
        "has a toxicity of 0.45, so the better outcome is no dose, and 3+3 reaches it more often. "
        f"For a fairer test, {CURVES} random curves were drawn for each target. Any of the five "
        "doses may be at the target, and the odds of toxicity rise 1.5 to 4 times from dose to "
        "dose. The CRM has the skeleton of a halfwidth of 0.05, and stops if the lowest dose "
        "exceeds the target by 0.1 with a probability above 0.9. The matched CRM has 3+3's mean "
        "size on that curve, to the nearest cohort."
    )
    rows, wins = [], {}
    for target in (0.2, 0.25, 0.33):
        found = random_curves(target)
        for rule, values in found.items():
            ahead = values[:, 0] > found["3+3"][:, 0]
            wins.setdefault(rule, []).extend(ahead)
            rows.append(
                [
                    f"{target:g}",
                    rule,
                    *values.mean(axis=0),
                    None if rule == "3+3" else int(ahead.sum()),
                ]
            )
    columns = ("Target", "Rule", "Correct", "Too high", "Patients", "Toxicities", "Curves won")
    section.table(Table("Means over random curves", columns, rows, (None, None, 3, 3, 1, 1, None)))
    section.text(
        "A curve is won if the rule is correct more often than 3+3 is. The CRM with 24 patients "
        f"wins {sum(wins['CRM, 24'])} of the {len(wins['CRM, 24'])} curves, and the matched CRM "
        f"{sum(wins['CRM, matched'])}. So the claim holds, but much of the gain comes from the "
        "larger trial. At 3+3's own size and a target of 0.2 the two are close, and at that size "
        "the CRM selects too high a dose more often at every target."
    )


def random_curves(target):
    """By rule, a row for each curve: correct, too high, patients and toxicities."""
    rng, found = np.random.default_rng(1990), {}
    crm = {
        "trial.target": target,
        "trial.model.skeleton": {"halfwidth": 0.05},
        "trial.stop.toxicity": target + 0.1,
    }
    for _ in range(CURVES):
        steps = rng.uniform(math.log(1.5), math.log(4), 5).cumsum()
        odds = target / (1 - target) * np.exp(steps - steps[rng.integers(5)])
        curve = (odds / (1 + odds)).tolist()
        plain = exact(crm | {"trial.rule": "three_plus_three"}, curve)
        by_rule = {
            "3+3": plain,
            "CRM, matched": exact(
                crm | {"parameters.patients": 3 * round(plain["patients"] / 3)}, curve
            ),
            "CRM, 24": exact(crm, curve),
            "BOIN, 24": exact(crm | {"trial.rule": "boin"}, curve),
        }
        for rule, values in by_rule.items():
            row = [values[name] for name in ("correct", "select_above", "patients", "toxicities")]
            found.setdefault(rule, []).append(row)
    return {rule: np.array(rows) for rule, rows in found.items()}


def without_pauses(section):
    section.text(
        "The chapter also asks for a design that need not pause. Here the example has a patient "
        "every two weeks and a window of eight, in the scenario `third`."
    )
    rows = []
    for label, overrides in {
        "Accrual waits": {"trial.pending": "wait"},
        "Weights": {},
        "Weights, 90% of toxicities late": {"truth": {"late": 0.9}},
        "The same, with followed at 2": {"truth": {"late": 0.9}, "trial.followed": 2},
    }.items():
        result = phase23.simulate(
            spec(CLOCK | overrides), "third", trials=20_000, comparators=False, jobs=1
        )
        found = result.scenarios["third"].metrics
        means = (with_se(found[name], 2) for name in ("patients_above", "toxicities", "duration"))
        rows.append([label, with_se(found["correct"]), *means])
    section.table(
        Table("Pending patients", ("", "Correct", "Patients above", "Toxicities", "Weeks"), rows)
    )
