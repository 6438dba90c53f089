"""Anderson and Li's tables, with the parts that they left blank."""

import numpy as np

import phase23
from phase23.protocol.exhibits import Table
from tests import sequential_cases as reference
from tests.sequential_cases import largest_error, value
from tests.support import agrees, cases, design
from tests.validation.section import with_se

TITLE = "Anderson and Li"
EXAMPLE = "anderson_adaptive"
TRIALS = 200_000
DECISIONS = ("futility_1", "select_phase2", "select_phase3", "efficacy_1")
TABLE_2 = {
    0.5: (0, 0.01, 0.49, 0.5),
    0.6: (0.01, 0.05, 0.78, 0.16),
    0.7: (0.08, 0.15, 0.74, 0.03),
    0.8: (0.26, 0.24, 0.49, 0.01),
    0.9: (0.5, 0.24, 0.26, 0),
    1: (0.72, 0.17, 0.11, 0),
    1.2: (0.94, 0.05, 0.01, 0),
}


def write(section):
    errors = [largest_error(reference.anderson(case)) for case in cases("anderson")]
    section.check(
        max(errors) < 1e-5,
        f"in {len(errors)} designs, equations 1 to 3, the selection, stopping by look and the mean "
        f"events agree with mvtnorm 1.1.3 within 1e-5 (at worst {max(errors):.0e}).",
    )
    table_2(section)
    section.table(design(EXAMPLE).tables()[-1])
    section.text(
        "This is the paper's Table 3, which is blank in print. The text gives 0.56 and 0.48 for "
        "phase III under the two priors. The paper prints no bound after the first look, and the "
        "example's were chosen to come near those two numbers, so the match is no check."
    )
    simulation(section)
    calibration(section)


def table_2(section):
    scenarios = {f"HR {ratio}": {"hazard_ratio": ratio} for ratio in TABLE_2}
    result = reference.run(EXAMPLE, {"scenarios": scenarios, "constraints": []})
    ours = np.array([[value(result, name, metric) for metric in DECISIONS] for name in scenarios])
    rows = [
        (name, *(f"{a:.3f} / {b:.2f}" for a, b in zip(row, printed, strict=True)))
        for name, row, printed in zip(scenarios, ours, TABLE_2.values(), strict=True)
    ]
    for name, choices in result.derived["prior_decisions"].items():
        rows.append((f"Prior {name}", *(f"{chance:.3f} / blank" for chance in choices.values())))
    columns = ("Truth", "Futility", "Phase II", "Phase III", "Efficacy")
    section.table(Table("Table 2: ours / printed", columns, rows))
    gap = np.abs(ours - np.array(list(TABLE_2.values()))).max()
    section.check(
        gap < 0.008,
        f"Table 2 reproduces within 0.008 ({gap:.4f}) at 120 events; the text also has 122.",
    )


def simulation(section):
    scenarios = ["H0", "H1"]
    exact = reference.run(EXAMPLE, {}, hyp=scenarios)
    simulated = reference.run(EXAMPLE, {}, hyp=scenarios, method="simulation", trials=TRIALS)
    errors = ("reject", "reject_phase3", "reject_phase3_nonbinding")
    rows = []
    for metric in (*errors, "select_phase2", "events", "patients", "duration"):
        decimals = 1 if metric in ("events", "patients", "duration") else 4
        rows.append([metric])
        for name in scenarios:
            estimate = simulated.scenarios[name].metrics[metric]
            rows[-1] += [f"{value(exact, name, metric):.{decimals}f}", with_se(estimate, decimals)]
    columns = ("Metric", "H0, exact", "simulated", "H1, exact", "simulated")
    section.table(Table(f"Normal theory beside {TRIALS:,} simulated trials", columns, rows))
    section.text(
        "Schoenfeld's formula overstates the mean of the log-rank statistic a little, so simulated "
        "power is lower. The simulated duration includes the rare trials that wait until the time "
        "limit for events that never come."
    )
    null = simulated.scenarios["H0"].metrics
    section.check(
        all(agrees(null[metric], value(exact, "H0", metric)) for metric in errors),
        "the three type I errors agree with normal theory within Monte Carlo error.",
    )


def calibration(section):
    result, paper = phase23.calibrate(EXAMPLE, jobs=1), reference.run(EXAMPLE, {})
    before = (value(paper, "H0", "events") + value(paper, "H1", "events")) / 2
    section.check(
        result.met and result.objective.value <= 168.4,
        f"the example calibrates to {result.objective.value:.1f} mean events. A grid search finds "
        f"168.3, and the paper's bounds give {before:.1f}.",
    )
