"""The counts and largest gaps of a sweep."""

import math

from phase23.protocol.exhibits import Table
from tests.sweep.gaps import failures

COLUMNS = ["Design", "Check", "Specs", "Values", "Failed", "Largest z", "Largest gap in a rate"]


def gap_table(swept):
    """`swept` goes by design."""
    failed = {id(gap) for gap in failures([gap for one in swept.values() for gap in one.gaps])}
    rows = []
    for design, one in swept.items():
        for check in dict.fromkeys(gap.check for gap in one.gaps):
            gaps = [gap for gap in one.gaps if gap.check == check]
            rates = [abs(gap.first - gap.second) for gap in gaps if gap.is_rate]
            rows.append(
                [
                    design,
                    check,
                    len({gap.number for gap in gaps}),
                    len(gaps),
                    sum(id(gap) in failed for gap in gaps),
                    max((gap.z for gap in gaps if 0 < gap.z < math.inf), default=None),
                    max(rates, default=None),
                ]
            )
    return Table("", COLUMNS, rows, [None, None, 0, 0, 0, 1, 4])
