"""Drawn two-stage trials with several arms or a subgroup, and rpact's closed tests of them."""

from typing import NamedTuple

import phase23
from tests.support import cases

CASES = cases("closed_tests")
SIGMA, SHARE, CUTS = 10, 0.4, (12, 30)  # as in closed_tests.R
LOWEST_Z = -3  # Bonferroni's p-value can be 1, and each program has its own finite Z for that


class Reason(NamedTuple):
    """Why the two programs differ."""

    name: str
    allowance: float  # in Z
    text: str


SAME = Reason("none", 0.001, "The methods are the same, up to rpact's numerical integration.")
COMMON_VARIANCE = Reason(
    "common variance",
    0.3,  # two estimates of sigma differ by about 5%, and Z is up to 4
    "For Dunnett's test and that of Spiessens and Debois, rpact insists on one variance for all "
    "arms or populations, with a multivariate t. We give each comparison its own variance, and "
    "take the normal quantile of its t test. With a known sigma this difference vanishes.",
)
STRATUM_VARIANCE = Reason(
    "variance by stratum",
    0.05,
    "rpact estimates a variance in each stratum, and we pool the two.",
)
MANTEL_HAENSZEL = Reason(
    "n − 1",
    0.05,  # Z of up to 4, times 1 / 2n in strata of 40
    "Our stratified variance has Mantel and Haenszel's factor n / (n − 1), which holds the level "
    "in small strata. rpact's is Cochran's, without it.",
)
CORRELATION = Reason(
    "correlation",
    0.02,
    "rpact takes the correlation of the populations from the subgroup's share of the patients or "
    "events, and we from its share of the information. This enters every test of Spiessens and "
    "Debois.",
)


class Compared(NamedTuple):
    """One hypothesis that went on to stage 2."""

    ours: float
    rpact: float
    decisions_agree: bool

    @property
    def gap(self):
        return abs(max(self.ours, LOWEST_Z) - max(self.rpact, LOWEST_Z))


def reason(case, intersection):
    kind, is_parametric = case["kind"], intersection == "dunnett"
    if kind == "normal" and is_parametric:
        return COMMON_VARIANCE
    if case["family"] == "arms":
        return SAME
    by_kind = {"normal": STRATUM_VARIANCE, "binary": MANTEL_HAENSZEL}
    return by_kind.get(kind, CORRELATION if is_parametric else SAME)


def compared(case, test):
    options = {"at": CUTS[1]} if case["kind"] == "survival" else {}
    found = phase23.analyze(_spec(case, test), case["data"], look=2, **options).statistics
    columns = zip(found["statistic"], test["statistic"], test["rejected"], strict=True)
    return [
        Compared(ours, theirs, (number in found["rejected"]) == bool(is_rejected))
        for number, (ours, theirs, is_rejected) in enumerate(columns, 1)
        if (ours, theirs) != (None, None)
    ]


def _spec(case, test):
    """Its rule keeps everything, so that the data show what went on."""
    endpoint, control = {
        "known sigma": ({"type": "normal", "sigma": SIGMA}, 0),
        "normal": ({"type": "normal"}, {"mean": 0, "sigma": SIGMA}),
        "binary": ({"type": "binary"}, 0.3),
        "survival": ({"type": "survival"}, {"median": 3}),
    }[case["kind"]]
    method = {key: test[key] for key in ("intersection", "combine")}
    trial = {
        "endpoints": {"y": endpoint | {"margin": case["margin"] or None}},
        "test": {"endpoint": "y", "stage1_share": SHARE, **method},
    }
    truth, first, last = {"control": {"y": control}}, {"outcomes": 120}, {"outcomes": 240}
    if case["kind"] == "survival":
        trial["accrual"] = {"rate": 10}
        first, last = ({"time": cut} for cut in CUTS)
    if case["family"] == "arms":
        trial["arms"], first["select"] = 3, {"best": 3}
    else:
        trial |= {"arms": 1, "subgroup": "marker"}
        first["enrich"], truth["prevalence"] = {"z": -5}, 0.5
    return {
        "format": 1,
        "design": "seamless",
        "time_unit": "months",
        "trial": trial,
        "parameters": {"looks": {"choice": first, "final": last}},
        "scenarios": {"H0": truth},
    }
