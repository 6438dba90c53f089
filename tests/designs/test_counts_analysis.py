"""Real trials with a count of events. tests/data/counts.R gives the data and glm.nb's values."""

import csv
import json
import math
from datetime import date, datetime, time, timedelta

import numpy as np
import pytest
from scipy import stats

import phase23
from tests.count_cases import count_spec
from tests.seamless_cases import NORMAL
from tests.support import DATA

BY_R = json.loads((DATA / "counts.json").read_text())
ANALYSES = BY_R["analyses"]
FIXED = {"final": {"outcomes": 100}}
SEQUENTIAL = {"interim": {"time": 14}, "final": {"time": 27}}
POCOCK = {"efficacy": {"family": "ld_pocock"}}


def columns_of(case, without=()):
    with (DATA / "counts.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["case"] == case]
    return {name: [row[name] for row in rows] for name in rows[0] if name not in without}


def fit_of(case, at=None):
    return next(one for one in ANALYSES if (one["case"], one["at"]) == (case, at))["arms"]


def z_of(fit):
    return pytest.approx([-one["log_ratio"] / one["se"] for one in fit], abs=1e-5)


def refusal(spec, data, **options):
    with pytest.raises(phase23.InputError) as caught:
        phase23.analyze(spec, data, **options)
    return str(caught.value)


def two_groups(control, arm, exposure=12):
    arms = [0] * len(control) + [1] * len(arm)
    return {"arm": arms, "y": [*control, *arm], "y_exposure": [exposure] * len(arms)}


@pytest.mark.parametrize("case", ANALYSES, ids=lambda one: f"{one['case']} {one['at']}")
@pytest.mark.parametrize(("benefit", "margin"), [("lower", 1), ("higher", 0.8)])
def test_the_fit_agrees_with_glm_nb(case, benefit, margin):
    keys, others = {"benefit": benefit, "margin": margin}, {}
    if "before" in case["terms"]:
        keys["adjust"], others = ["before"], {"before": NORMAL | {"baseline": True}}
    spec = count_spec(FIXED, keys=keys, others=others, arms=len(case["arms"]))
    strata = ["region"] if "region" in case["terms"] else None
    found = phase23.analyze(spec, columns_of(case["case"]), at=case["at"], strata=strata, look=1)
    log_ratio, se = (np.array([one[key] for one in case["arms"]]) for key in ("log_ratio", "se"))
    z = (log_ratio - math.log(margin)) / se * (1 if benefit == "higher" else -1)
    assert found.statistics["rate_ratio"] == pytest.approx(np.exp(log_ratio), rel=1e-5)
    assert found.statistics["z"] == pytest.approx(z, abs=1e-5)


def test_the_interval_is_walds():
    (fit,) = fit_of("small")
    found = phase23.analyze(count_spec(FIXED), columns_of("small"), look=1).statistics
    limits = np.exp(fit["log_ratio"] + fit["se"] * stats.norm.ppf([0.025, 0.975]))
    assert found["interval"] == pytest.approx(limits, rel=1e-5)


def test_counts_that_vary_too_little_get_the_poisson_test():
    """Its variance is 1/12 + 1/24."""
    found = phase23.analyze(count_spec(FIXED), two_groups([2] * 12, [1] * 12), look=1)
    assert found.statistics["z"] == pytest.approx([math.log(2) / math.sqrt(1 / 8)])
    assert "dispersion is taken as 0" in " ".join(found.warnings)


@pytest.mark.parametrize(("control", "arm"), [([3, 9], [0, 0]), ([0, 0], [3, 9]), ([0], [0])])
def test_a_group_without_events_is_said_to_be_no_evidence(control, arm):
    found = phase23.analyze(count_spec(FIXED), two_groups(control * 9, arm * 9), look=1)
    assert (found.decision, found.statistics["rate_ratio"]) == ("futility", [None])
    assert "the arm or the control has no events" in " ".join(found.warnings)


def test_an_arm_is_not_dropped_unasked_for_having_no_events():
    spec = count_spec({"interim": {"outcomes": 40, "require": {"z": 0.5}}} | FIXED)
    data = two_groups([2, 4, 0, 1] * 5, [0] * 20)
    assert "--replay 1" in refusal(spec, data)
    assert phase23.analyze(spec, data, replay=1).decision == "futility"


def test_a_stratum_without_events_changes_nothing():
    data = columns_of("small", ["entry", "y_times"]) | {"region": ["eu"] * 24}
    empty = {"arm": [0, 1], "y": [0, 0], "y_exposure": [12, 3], "region": ["us", "us"]}
    data = {name: data[name] + more for name, more in empty.items()}
    found = phase23.analyze(count_spec(FIXED), data, look=1, strata=["region"])
    assert found.statistics["z"] == z_of(fit_of("small"))


def test_the_full_population_weights_its_two_parts_by_their_precision():
    """Each has its own dispersion, as in glm.nb's fit of either."""
    parts = [columns_of(case, ["entry", "y_times"]) for case in ("small", "rare")]
    data = {name: parts[0][name] + parts[1][name] for name in ("arm", "y", "y_exposure")}
    data["marker"] = [1] * 24 + [0] * 160
    spec = count_spec(FIXED, subgroup="marker", truth={"prevalence": 0.3})
    fits = [*fit_of("small"), *fit_of("rare")]
    log_ratio, se = (np.array([one[key] for one in fits]) for key in ("log_ratio", "se"))
    full = -(log_ratio / se**2).sum() / np.sqrt((1 / se**2).sum())
    found = phase23.analyze(spec, data, look=1).statistics
    assert found["z"] == pytest.approx([full, -log_ratio[0] / se[0]], abs=1e-5)


def test_the_bounds_follow_the_information_of_the_patients_under_way():
    """With an event a month there is no dispersion, and information goes with the exposure."""
    entry, times = np.arange(100) / 8, ";".join(str(month + 0.5) for month in range(12))
    data = two_groups([12] * 50, [12] * 50) | {"entry": entry, "y_times": [times] * 100}
    data["arm"] = [0, 1] * 50
    spec = count_spec(SEQUENTIAL, dispersion=2, test=POCOCK, patients=100, accrual={"rate": 8})
    first, last = phase23.analyze(spec, data, at=27).cutoffs["upper_by_look"]
    share = np.minimum(14 - entry, 12).sum() / 1200
    assert stats.norm.sf(first) == pytest.approx(0.025 * math.log1p((math.e - 1) * share), rel=1e-3)
    law = stats.multivariate_normal(cov=[[1, math.sqrt(share)], [math.sqrt(share), 1]])
    assert 1 - law.cdf([first, last]) == pytest.approx(0.025, abs=2e-5)


def test_a_look_at_events_spends_alike_at_any_planned_rate():
    """At a dispersion of 0 the information is the events', here half of the last look's."""
    looks, data = {"interim": {"events": 13}, "final": {"events": 26}}, columns_of("rare")
    for rate in (0.02, 0.2):
        spec = count_spec(looks, rate=rate, dispersion=0, test=POCOCK)
        first, _ = phase23.analyze(spec, data).cutoffs["upper_by_look"]
        assert stats.norm.sf(first) == pytest.approx(0.025 * math.log((math.e + 1) / 2), rel=1e-3)


def review_at(look):
    rule = {"blinded": True, "power": 0.9, "effect": 0.7, "most": 2000}
    return count_spec({"review": look | {"resize": rule}, "final": {"outcomes": 400}})


def test_a_blinded_review_fits_the_pooled_counts_as_glm_nb():
    data = columns_of("usual", ["arm"])
    found = phase23.analyze(review_at({"time": 14}), data, at=14).statistics
    assert found["pooled_rate"] == pytest.approx(BY_R["pooled"]["rate"], rel=1e-5)
    assert found["pooled_dispersion"] == pytest.approx(BY_R["pooled"]["dispersion"], rel=1e-5)


def test_a_blinded_review_gives_the_size_of_the_fixed_trial():
    """The pooled mean 1.7 is that of 2 on the control and 1.4 on the arm."""
    data = {"y": [1] * 30 + [2] * 70, "y_exposure": [12] * 100}
    found = phase23.analyze(review_at({"outcomes": 100}), data).statistics
    each = (1 / 2 + 1 / 1.4) * (stats.norm.ppf([0.975, 0.9]).sum() / math.log(0.7)) ** 2
    assert found["needed"] == math.ceil(2 * each)


# The events' dates


def test_a_cut_and_an_earlier_look_need_the_dates():
    spec, data = count_spec(SEQUENTIAL, test=POCOCK, arms=2), columns_of("usual", ["y_times"])
    assert "Give them in `y_times`" in refusal(spec, data, at=14)
    assert "To rebuild look `interim`" in refusal(spec, data, at=27)
    found = phase23.analyze(spec, data, look=2, ignore=["entry"])
    assert found.statistics["z"] == z_of(fit_of("usual"))


def test_a_look_that_read_another_endpoint_needs_none():
    looks = {"interim": {"time": 14, "require": {"of": "before", "z": -5}}, "final": {"time": 27}}
    spec = count_spec(looks, others={"before": {"type": "normal"}}, arms=2)
    found = phase23.analyze(spec, columns_of("usual", ["y_times"]), at=27)
    assert found.statistics["z"] == z_of(fit_of("usual"))


def as_adam(data, days=30.4375):
    """With exposures in days, and the events in a file of their own."""
    ids, start = [f"P{row}" for row in range(len(data["arm"]))], date(2030, 1, 1)

    def moment(*months):
        return datetime.combine(start, time()) + timedelta(days * sum(map(float, months)))

    adsl = {"USUBJID": ids, "TRT01PN": data["arm"], "RANDDT": list(map(moment, data["entry"]))}
    summary = {
        "USUBJID": ids * 2,
        "PARAMCD": ["EXAC"] * len(ids) + ["RISK"] * len(ids),
        "PARAM": ["Exacerbations"] * len(ids) + ["Time at risk (days)"] * len(ids),
        "AVAL": [*data["y"], *(days * float(one) for one in data["y_exposure"])],
    }
    events = [
        (patient, moment(entry, one))
        for patient, entry, times in zip(ids, data["entry"], data["y_times"], strict=True)
        for one in filter(None, times.split(";"))
    ]
    listing = dict(zip(("USUBJID", "ASTDT"), zip(*events[::-1], strict=True), strict=True))
    return [adsl, summary, listing], moment


def test_adam_files_are_cut_at_a_date():
    files, moment = as_adam(columns_of("usual"))
    names = {"y": "EXAC", "y_exposure": "RISK", "y_times": "ASTDT", "arm": "TRT01PN"}
    spec = count_spec(FIXED, arms=2)
    found = phase23.analyze(spec, files, columns=names, look=1, at=str(moment(14)))
    assert found.statistics["z"] == z_of(fit_of("usual", 14))


# What is in the file


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": "-1"}, "a whole number of events"),
        ({"y": "1.5"}, "a whole number of events"),
        ({"y": "999"}, "--missing y=999"),
        ({"y": ""}, "needs a count: 0 if there was no event"),
        ({"y_exposure": ""}, "a count needs its exposure"),
        ({"y_exposure": "-2"}, "cannot be negative"),
        ({"y_exposure": "0"}, "events need some exposure"),
        ({"y_exposure": "365"}, "far beyond the spec's `exposure`"),
        ({"y_times": "1;2;3"}, "more events than `y` counts"),
        ({"y_times": "1;13"}, "after the end of the patient's exposure"),
        ({"y_times": "1;-1"}, "before the patient's entry"),
    ],
)
def test_a_wrong_row_is_refused(changes, message):
    data = columns_of("small")
    for name, text in ({"y": "2", "y_exposure": "12", "y_times": "1;2"} | changes).items():
        data[name][0] = text
    assert message in refusal(count_spec(FIXED), data, look=1)


def test_a_patient_with_no_data_is_left_out():
    data = columns_of("small", ["entry", "y_times", "case", "region", "before"])
    data = {
        "arm": [*data["arm"], 1],
        "y": [*data["y"], ""],
        "y_exposure": [*data["y_exposure"], ""],
    }
    assert phase23.analyze(count_spec(FIXED), data, look=1).statistics["z"] == z_of(fit_of("small"))


@pytest.mark.parametrize(("exposure", "look"), [(12.4, 1), (11.96, 1), (10, None)])
def test_a_last_visit_in_its_window_finishes_the_exposure(exposure, look):
    data = two_groups([0, 1, 5, 2, 0] * 10, [0, 0, 3, 1, 0] * 10, exposure)
    assert phase23.analyze(count_spec(FIXED), data).statistics["look"] == look


def test_exposures_that_seem_to_be_in_a_longer_unit_are_a_question():
    """Read as months, a year's exposure would finish nobody, and give 12 times the rate."""
    data = two_groups([2, 4, 0, 1] * 13, [1, 0, 2, 0] * 12, exposure=364 / 365.25)
    assert "if they are in years" in refusal(count_spec(FIXED), data)
    decisions = [
        phase23.analyze(count_spec(FIXED), data, time_unit=unit).decision
        for unit in ("years", "months")
    ]
    assert decisions == ["efficacy", "continue"]
