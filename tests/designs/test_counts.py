"""Simulated trials with a count of events."""

import csv
import json
import math

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.population import Population, trial_keys
from phase23.trial.testing.hypotheses import Comparisons
from tests.count_cases import count_spec, looks_of, powers_and_results, sized_like, under_way
from tests.seamless_cases import NORMAL, metrics
from tests.support import DATA, SIGMAS, agrees, cases, design, refusal

FIXED = {"final": {"outcomes": 200}}


def population(spec, trials, size):
    found = design(spec)
    scenario = found.plan.scenario(found.spec.scenarios["H1"])
    drawn = Population.of(scenario, 1, found.plan.accrual)
    return drawn.enrol(trial_keys(np.random.default_rng(1), trials), size).patients


def first_batch(spec, trials):
    return next(looks_of(spec, trials)[1])


def has_mean(values, expected):
    return abs(values.mean() - expected) <= SIGMAS * values.std() / math.sqrt(values.size)


@pytest.mark.parametrize("scenario", ["H0", "H1"])
def test_the_example_agrees_with_a_separate_implementation(scenario):
    (case,) = (one for one in cases("endpoints") if one["example"] == "exacerbations")
    found = metrics("exacerbations", scenario, 3000, case["changes"])
    for name, expected in case["scenarios"][scenario].items():
        assert agrees(found[name], *expected), name


@pytest.mark.parametrize(("rate", "dispersion"), [(0.1, 0.8), (0.02, 8), (5, 0.3), (3, 0)])
def test_counts_are_negative_binomial(rate, dispersion):
    """By scipy's distributions. Means of 30 and more are drawn another way."""
    patients = population(count_spec(FIXED, 1, rate=rate, dispersion=dispersion), 100, 1000)
    counts, mean = patients.courses["y"].value, 12 * rate
    law = stats.poisson(mean)
    if dispersion:
        law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
    for edge in law.ppf([0.01, 0.2, 0.5, 0.8, 0.99]):
        assert has_mean(counts <= edge, law.cdf(edge))
    assert has_mean(counts, mean)


def test_the_counts_at_two_cuts_are_those_of_one_process():
    """Given the frailty, increments are independent: their covariance is k μ₁ μ₂."""
    patients = population(count_spec(FIXED, 1, rate=0.5), 400, 200)
    endpoint = patients.endpoints["y"]
    early, late = (endpoint.seen(PatientSnapshot.of(patients, at)) for at in (6, 14))
    assert np.allclose(early.exposure, np.clip(6 - patients.entry, 0, 12))
    assert np.allclose(late.exposure, np.clip(14 - patients.entry, 0, 12))
    first, then = 0.5 * early.exposure, 0.5 * (late.exposure - early.exposure)
    gain = late.events - early.events
    assert gain.min() == 0
    assert has_mean(early.events - first, 0)
    assert has_mean((early.events - first) ** 2 - first - 0.8 * first**2, 0)
    assert has_mean((early.events - first) * (gain - then) - 0.8 * first * then, 0)


def test_dropout_ends_the_exposure_and_a_dropout_never_finishes():
    truth = {"dropout_hazard": 0.05, "missing": 0.1}
    course = population(count_spec(FIXED, 1, truth=truth), 100, 500).courses["y"]
    exposure = 0.9 * (1 - math.exp(-0.6)) / 0.05
    assert has_mean(course.exposure, exposure)
    assert has_mean(course.value, 0.1 * exposure)
    assert has_mean(course.observed, 0.9 * math.exp(-0.6))


def test_a_correlation_acts_on_the_frailty():
    """The mean count among those with a high x, by integrating the gamma quantile."""
    spec = count_spec(FIXED, 1, others={"x": NORMAL}, truth={"correlation": {"x": {"y": 0.6}}})
    courses = population(spec, 100, 1000).courses

    def weighted(z):
        return stats.gamma.isf(stats.norm.sf(z), 1.25, scale=0.8) * 2 * stats.norm.cdf(0.75 * z)

    expected = 1.2 * stats.norm.expect(weighted, lb=-7, ub=7)
    assert has_mean(courses["y"].value[courses["x"].value > 0], expected)


def test_looks_fall_at_their_events_and_at_their_outcomes():
    looks = {
        "first": {"events": 30},
        "second": {"events": 40, "per": "control"},
        "final": {"outcomes": 300},
    }
    first, second, final = first_batch(count_spec(looks, truth={"dropout_hazard": 0.02}), 50)
    assert (first.events("y").sum(axis=0) == 30).all()
    assert (second.events("y")[0] == 40).all()
    assert (final.outcomes("y").sum(axis=0) == 300).all()
    assert (final.size > 300).all()


def test_the_worth_of_patients_under_way_gives_the_correlation_of_the_looks():
    """Z has the correlation √(I₁ / I₂). The plan's dispersion is not the true one here."""
    looks = {"interim": {"outcomes": 20}, "final": {"outcomes": 300}}
    spec = count_spec(looks, 1, dispersion=0, rate=0.4, truth={"dropout_hazard": 0.01})
    spec["scenarios"]["H1"]["control"] = {"y": {"rate": 0.4, "dispersion": 1}}
    first, last = first_batch(spec, 3000)
    share = np.mean(first.endpoints["y"].worth(first) / last.endpoints["y"].worth(last))
    z = [now.compare("y").z[0] for now in (first, last)]
    assert has_mean(np.square(z[0] - math.sqrt(share) * z[1]), (1 - share) * z[1].var())
    information = np.mean(first.compare("y").information / last.compare("y").information)
    assert share == pytest.approx(information, rel=0.03)


@pytest.mark.parametrize("name", ["To a number of outcomes", "To events, with all enrolled"])
def test_conditional_power_is_the_chance_of_going_on_to_reject(name):
    powers, results = powers_and_results(dict(under_way())[name], 2000)
    for among in (powers < 0.5, powers >= 0.5):
        assert has_mean((results - powers)[among], 0)


def test_a_subgroup_with_its_own_dispersion_nests_in_the_full_population():
    """Dunnett's test of the two takes this correlation of their Z."""
    laws = {"subgroup": {"rate": 0.3, "dispersion": 0.1}, "others": {"rate": 0.1, "dispersion": 2}}
    spec = count_spec(
        FIXED, 1, subgroup="marker", truth={"prevalence": 0.4, "control": {"y": laws}}
    )
    (now,) = first_batch(spec, 1000)
    found = Comparisons.of(now, "y")
    assert has_mean(found.z[0] * found.z[1] - found.nested_correlation * found.z[1] ** 2, 0)


@pytest.mark.parametrize("case", json.loads((DATA / "counts.json").read_text())["sizes"])
def test_sizes_agree_with_rpact(case):
    """It rounds each group up."""
    required = design(sized_like(case)).derived()["outcomes_required"]
    assert 0 <= case["patients"] - required < 2


def test_a_size_allows_for_dropouts_and_for_patients_under_way():
    looks = {"interim": {"fraction": 0.3}, "final": {}}
    test = {"efficacy": {"family": "ld_pocock"}}
    truth = {"dropout_hazard": 0.02}
    spec = count_spec(looks, 0.65, test=test, truth=truth, beta=0.2, sized_for="H1")
    assert agrees(metrics(spec, trials=4000)["power"], 0.8)


def test_an_arm_without_events_is_a_failed_fit_and_is_never_confirmed():
    """A patient has no event with the chance (1 + k μ)^(-1/k)."""
    spec = count_spec({"final": {"outcomes": 40}}, 0.05)
    found = metrics(spec, trials=4000)
    none_on_arm = (1 + 0.8 * 0.06) ** (-20 / 0.8)
    assert agrees(found["failed_fit"], none_on_arm)
    assert found["reject"].value <= 1 - found["failed_fit"].value


def test_a_failed_second_stage_rejects_nothing_however_strong_the_first():
    looks = {"first": {"outcomes": 200, "pause": True}, "final": {"outcomes": 204}}
    found = metrics(count_spec(looks, 0.2, test={"method": "combination"}), trials=1000)
    assert found["failed_fit"].value > 0.5
    assert found["reject"].value == pytest.approx(1 - found["failed_fit"].value)


def test_only_a_fit_that_can_fail_has_the_metric():
    assert "failed_fit" not in design("tailor").metrics()


@pytest.mark.parametrize(
    ("outcomes", "allocation", "has_level"), [(200, 1, True), (100, 1, False), (600, 2, False)]
)
def test_a_small_trial_claims_no_level(outcomes, allocation, has_level):
    spec = count_spec({"final": {"outcomes": outcomes}}, allocation=allocation)
    assert (design(spec).error_control().level is not None) == has_level


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trial.endpoints.y": {"type": "count"}}, "a count needs `exposure`"),
        ({"trial.endpoints.y.margin": -0.1}, "expected a rate ratio"),
        ({"truth.control.y": 1.2}, "a rate and a dispersion"),
        ({"truth.control.y.dispersion": -1}, "dispersion"),
        ({"truth.control.y.rate": 500}, "The rate is per unit of time"),
        ({"scenarios.H1.experimental.y": 0}, "a rate ratio above 0"),
        ({"parameters.looks.final": {"events": 500}, "parameters.patients": 100}, "never come"),
        ({"parameters.looks.final": {"events": 50}, "trial.accrual": None}, "`trial.accrual`"),
        ({"trial.endpoints.y_exposure": NORMAL}, "another column of this name"),
    ],
)
def test_mistakes_are_refused(changes, message):
    assert message in " ".join(refusal(count_spec(FIXED), changes).split())


def test_a_saved_trial_gives_its_own_statistics_at_every_look(tmp_path):
    looks = {
        "choice": {"events": 60, "select": {"by": "y", "best": 1}},
        "interim": {"outcomes": 150},
        "final": {"outcomes": 300},
    }
    test = {"efficacy": {"family": "ld_obf"}}
    spec = count_spec(looks, [1, 1], arms=2, test=test, truth={"dropout_hazard": 0.02})
    phase23.simulate(spec, "H1", trials=100, jobs=1, save_trials=1, out=tmp_path)
    rows = (tmp_path / "trials" / "H1-1.looks.csv").read_text().splitlines()[1:]
    for look, row in enumerate(csv.reader(rows), 1):
        found = phase23.analyze(spec, tmp_path / "trials" / "H1-1.csv", at=row[2], replay=1)
        assert found.statistics["look"] == look
        statistic = max(one for one in found.statistics["statistic"] if one is not None)
        assert statistic == pytest.approx(float(row[4]), abs=1e-6)


@pytest.mark.parametrize("subgroup", [None, "marker"])
def test_the_information_to_come_allows_for_dropouts_before_anybody_is_due(subgroup):
    """Beside the information that the fits of the same trials have at the last look."""
    looks, truth = {"interim": {"time": 10}, "final": {"time": 21}}, {"prevalence": 0.4}
    truth["dropout"] = {"share": 0.3, "at": 12}
    large = {"patients": 2000, "accrual": {"rate": 100}}  # so that the dispersion is well known
    plan, batches = looks_of(count_spec(looks, truth=truth, subgroup=subgroup, **large), 50)
    first, last = next(iter(batches))
    prospect = plan.tests[0].prospect(first)
    shares = prospect.now / prospect.last_counts(0)
    real = prospect.seen.information / plan.tests[0].prospect(last).seen.information
    assert shares.mean(axis=1) == pytest.approx(real.mean(axis=1), rel=0.06)


@pytest.mark.parametrize(
    ("endpoint", "control", "message"),
    [
        ("response", {"rate": 0.5}, "A binary endpoint takes its rate alone"),
        ("os", {"median": 7, "dispersion": 1}, "does not go with the others"),
    ],
)
def test_a_counts_keys_on_another_endpoint_get_a_way_out(endpoint, control, message):
    with pytest.raises(phase23.InputError, match=message):
        phase23.load_spec("dose_optimization", {f"truth.control.{endpoint}": control})
