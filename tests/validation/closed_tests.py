"""Multi-arm and enrichment analyses of drawn data, beside rpact's."""

from collections import defaultdict

from phase23.protocol.exhibits import Table
from tests.closed_test_cases import CASES, LOWEST_Z, SAME, compared, reason

TITLE = "Closed tests beside rpact"
_FAMILIES = {"arms": "Three arms", "subgroup": "A subgroup"}


def write(section):
    groups = defaultdict(list)
    for case in CASES:
        for test in case["tests"]:
            name = test["intersection"].capitalize()
            if name == "Dunnett" and case["family"] == "subgroup":
                name = "Spiessens and Debois"
            key = _FAMILIES[case["family"]], case["kind"], name, reason(case, test["intersection"])
            groups[key] += compared(case, test)
    found = [one for group in groups.values() for one in group]
    section.text(
        f"`tests/data/closed_tests.R` draws {len(CASES)} two-stage trials, with three arms or with "
        "a prognostic subgroup. The groups differ in size, in both stages. One, two or three arms "
        "go on, or the subgroup alone, or both populations. Half of the means and rates have a "
        "margin. rpact 4.4 and `analyze` each test every trial with three intersection tests, "
        "and with the inverse normal method and Fisher's product."
    )
    section.text(
        "We compare the closed test's final statistic for each hypothesis that went on, as a Z; "
        f"any below {LOWEST_Z} counts as {LOWEST_Z}. The full population is stratified. rpact "
        "takes no survival times, so it is given each stage's increment of the log-rank score of "
        "R's `survdiff`, over the root of the increment of its variance."
    )
    gaps = {key: max(one.gap for one in group) for key, group in groups.items()}
    rows = [[*key[:3], len(groups[key]), gap, key[3].name] for key, gap in gaps.items()]
    columns = ("Trial", "Endpoint", "Test", "Statistics", "Largest difference", "Reason")
    section.table(Table("Differences in Z", columns, rows, (None, None, None, 0, 4, None)))
    for one in dict.fromkeys(key[3] for key in groups):
        section.text(f"- *{one.name.capitalize()}.* {one.text} We allow {one.allowance:g}.")
    largest = max(gap for key, gap in gaps.items() if key[3] == SAME)
    section.check(
        all(gap <= key[3].allowance for key, gap in gaps.items()),
        f"all {len(found)} statistics agree within these allowances, and within {largest:.4f} "
        "where the methods are the same.",
    )
    agreeing = sum(one.decisions_agree for one in found)
    section.check(agreeing == len(found), f"{agreeing} of {len(found)} decisions are the same.")
