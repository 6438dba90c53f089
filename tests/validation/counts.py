"""Counts of events: sizes, conditional power, and the type I error by the size of the groups."""

import json
import math

from phase23.protocol.exhibits import Table
from tests.count_cases import count_spec, powers_and_results, sized_like, under_way
from tests.seamless_cases import metrics
from tests.support import DATA, SIGMAS, design
from tests.validation.section import with_se

TRIALS = 40_000


def sizes(section):
    rows, agreeing = [], []
    for case in json.loads((DATA / "counts.json").read_text())["sizes"]:
        spec = sized_like(case)
        ours, power = design(spec).derived()["outcomes_required"], metrics(spec, "H1", TRIALS)
        aim, power = 1 - case["beta"], power["reject"]
        agreeing += [0 <= case["patients"] - ours < 2]
        agreeing += [abs(power.value - aim) <= 0.01 + SIGMAS * power.se]
        keys = [case[key] for key in ("ratio", "margin", "dispersion", "allocation")]
        rows.append([*keys, len(case["fractions"]), ours, case["patients"], aim, with_se(power)])
    keys = ("Rate ratio", "Margin", "Dispersion", "Allocation", "Looks")
    columns = (*keys, "Patients", "rpact", "Aim", "Power")
    section.table(Table("Sizes for counts, beside rpact 4.4", columns, rows))
    section.check(all(agreeing), "the sizes differ by rounding, and each power by at most 0.01.")


def conditional_powers(section):
    rows, agreeing = [], []
    for name, spec in under_way():
        powers, results = powers_and_results(spec, TRIALS)
        se = (results - powers).std() / math.sqrt(TRIALS)
        agreeing.append(abs(powers.mean() - results.mean()) <= 0.01 + SIGMAS * se)
        rows.append([name, powers.mean(), results.mean()])
    columns = ("Trial", "Mean conditional power", "Power")
    title = "Counts with patients under way, where the control is not as planned"
    section.table(Table(title, columns, rows, (None, 3, 3)))
    section.check(all(agreeing), "the mean conditional power is within 0.01 of the power.")


def errors(section):
    rows, agreeing = [], []
    for mean, dispersion in ((0.3, 0.5), (1.2, 0.8), (10, 1)):
        row = [mean, dispersion]
        for each in (15, 30, 100):
            spec = count_spec(
                {"final": {"outcomes": 2 * each}}, rate=mean / 12, dispersion=dispersion
            )
            error = metrics(spec, "H0", TRIALS)["reject"]
            row.append(with_se(error))
            if design(spec).error_control().level:
                agreeing.append(error.value <= 0.027 + SIGMAS * error.se)
        rows.append(row)
    columns = ("Mean count", "Dispersion", "15 a group", "30", "100")
    section.table(Table("The type I error of Wald's test of a count, at 0.025", columns, rows))
    section.check(all(agreeing), "where a level is claimed, the error is at most 0.027.")
