"""Drawn specs of every design: do the methods agree, and do the invariances hold?"""

from phase23.results.significance import critical_z
from tests.sweep.checks import sweep
from tests.sweep.designs import swept_designs
from tests.sweep.gaps import failures
from tests.sweep.tables import gap_table

TITLE = "Away from the examples"
SPECS = 40  # of a design whose weight is 1
MOST_LISTED = 10  # failures of one design


def write(section):
    swept = {
        name: sweep(settings, range(max(round(SPECS * settings.weight), 1)))
        for name, settings in swept_designs().items()
    }
    gaps = [gap for one in swept.values() for gap in one.gaps]
    failed = {id(gap) for gap in failures(gaps)}
    section.text(
        f"{sum(one.specs for one in swept.values())} specs are drawn at random, with other "
        "medians, units, priors, rates, arms, allocation and sizes than the examples have. Their "
        "methods are compared with each other, `analyze` repeats their saved trials, and each is "
        "restated in ways that must change nothing. `python -m tests.sweep DESIGN COUNT` runs one "
        "design."
    )
    section.text(
        "z is a difference in Monte Carlo standard errors. For a value from normal theory it "
        "counts only what lies beyond the error allowed to the theory, which no verdict relies "
        "on. The largest gap in a rate includes Monte Carlo error."
    )
    section.table(gap_table(swept))
    if warned := [f"{name} {one.warned}" for name, one in swept.items() if one.warned]:
        section.text(
            "Specs with a scenario whose exact values are left out, because the run warns that "
            f"they do not apply: {', '.join(warned)}."
        )
    for name, one in swept.items():
        for gap in [gap for gap in one.gaps if id(gap) in failed][:MOST_LISTED]:
            section.text(f"- {name}, {gap}")
    section.check(
        not failed,
        f"all {len(gaps):,} comparisons agree: calculations to their precision, and simulated "
        f"values within {critical_z(len(gaps)):.1f} standard errors, a Bonferroni limit.",
    )
