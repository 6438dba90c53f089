"""Further endpoints and statistics, against separate implementations and against their formulas."""

import phase23
from phase23.protocol.exhibits import Table
from tests.ordinal_cases import STROKE, sized
from tests.seamless_cases import metrics
from tests.support import SIGMAS, cases
from tests.validation import counts, regressions, weighted
from tests.validation.seamless import beside_separate_implementation
from tests.validation.section import with_se

TITLE = "Endpoints and statistics"
TRIALS = 100_000


def write(section):
    beside_separate_implementation(section, cases("endpoints"))
    whiteheads_sizes(section)
    regressions.conditional_powers(section)
    regressions.planned_powers(section)
    weighted.write(section)
    counts.sizes(section)
    counts.conditional_powers(section)
    counts.errors(section)


def whiteheads_sizes(section):
    trials = {
        "Seven levels, an odds ratio of 1.5": sized(STROKE, 1.5),
        "Seven levels, an odds ratio of 2.5": sized(STROKE, 2.5),
        "Three skewed levels at 2:1": sized(
            [0.7, 0.2, 0.1], 0.6, {"benefit": "lower"}, allocation=2
        ),
        "Non-inferiority at an odds ratio of 0.7": sized(STROKE, 1, {"margin": 0.7}),
    }
    rows, agreeing = [], []
    for name, source in trials.items():
        power = metrics(source, "H1", TRIALS)["reject"]
        agreeing.append(abs(power.value - 0.9) <= 0.02 + SIGMAS * power.se)
        rows.append(
            [name, phase23.load_spec(source)._design.plan.timings[-1].count, with_se(power)]
        )
    section.table(
        Table("Whitehead's sizes for a power of 0.9", ("Trial", "Outcomes", "Power"), rows)
    )
    section.check(all(agreeing), "each simulated power is within 0.02 of its aim.")
