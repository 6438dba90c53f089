"""Simon's optimal and minimax designs against clinfun."""

import phase23
from phase23.protocol.exhibits import Table
from tests import sequential_cases as reference
from tests.support import cases

TITLE = "Simon's two-stage design"


def write(section):
    rows, errors = [], []
    for case in cases("simon"):
        rows.append([f"{case['p0']} to {case['p1']}", f"{case['alpha']}, {case['beta']}"])
        for kind in ("optimal", "minimax"):
            pairs = reference.simon(case, kind)
            ours = {key: pair[0] for key, pair in pairs.items()}
            rows[-1] += ["{r1}/{n1}, {r}/{n}".format(**ours), ours["en_p0"]]
            errors.append(reference.largest_error(pairs))
    columns = ("Rates", "Alpha, beta", "Optimal", "Mean size", "Minimax", "Mean size")
    section.table(Table("Designs as r1/n1, r/n", columns, rows, (None, None, None, 2, None, 2)))
    section.check(
        max(errors) < 1e-7,
        f"all {len(errors)} designs are those of clinfun 1.1.5, with its size, power, early "
        "stopping and mean size within 1e-7.",
    )
    found = phase23.calibrate("simon_two_stage", jobs=1).parameters
    section.check(
        dict(found) == {"n1": 21, "r1": 4, "n": 51, "r": 12},
        "the example calibrates to 4/21, 12/51, the design that Inoue, Thall and Berry print.",
    )
