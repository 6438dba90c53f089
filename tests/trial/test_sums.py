"""The sampler of sums, against the trials that are drawn patient by patient."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.trial.loop import run
from phase23.trial.samplers.by_patient import ByPatient
from phase23.trial.samplers.kernels.points import binomials
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.population import trial_keys
from phase23.trial.samplers.sums.sampler import BySums
from phase23.trial.simulation import simulate
from phase23.trial.steps import steps_of
from phase23.trial.testing.hypotheses import Comparisons
from tests.seamless_cases import NORMAL, per_arm, spec
from tests.summed_cases import drawn_spec, gaps_from_patients, plan_and_truth


def keys_of(trials):
    return trial_keys(np.random.default_rng(5), trials)


def assert_same_law(loaded, trials):
    """Four standard errors, shared among the features as by Bonferroni."""
    gaps = gaps_from_patients(loaded, trials)
    limit = stats.norm.isf(stats.norm.sf(4) / len(gaps))
    assert {name: gap for name, gap in gaps.items() if np.abs(gap).max() > limit} == {}


@pytest.mark.parametrize("seed", range(-8, 20))
def test_sums_have_the_law_of_patients(seed):
    plan, truth = plan_and_truth(loaded := drawn_spec(seed))
    assert plan.sampler(plan.scenario(truth)) is BySums
    assert_same_law(loaded, 2500)


@pytest.mark.parametrize("seed", range(-8, 20))
def test_a_saved_trial_has_the_sums_of_every_look(seed):
    plan, truth = plan_and_truth(drawn_spec(seed))
    looks = [
        one.before for one in run(steps_of(plan), BySums.of(plan, plan.scenario(truth), keys_of(3)))
    ]
    for trial in range(3):
        columns = {name: values[None] for name, values in looks[-1].data_file(trial).items()}
        courses = {name: endpoint.read(columns) for name, endpoint in plan.endpoints.items()}
        patients = Patients(plan.arms, plan.endpoints, columns["entry"], columns["arm"], courses)
        if plan.subgroup:
            patients = replace(patients, subgroup=looks[-1].subgroup_members(trial)[None])
        assert (np.diff(patients.entry) > 0).all()
        for now in looks:
            saved = PatientSnapshot.of(patients, now.at[trial])
            assert saved.enrolled[:, 0].tolist() == now.enrolled[:, trial].tolist()
            for name in plan.endpoints:
                assert saved.outcomes(name)[:, 0].tolist() == now.outcomes(name)[:, trial].tolist()
                z = Comparisons.of(now, name).z[:, trial]
                assert Comparisons.of(saved, name).z[:, 0] == pytest.approx(z)


@pytest.mark.parametrize("seed", range(-3, 12))
def test_a_trial_depends_on_its_key_alone(seed):
    plan, truth = plan_and_truth(drawn_spec(seed))
    together, alone = simulate(plan, truth, keys_of(60)), simulate(plan, truth, keys_of(60)[-1:])
    for (_, among_others), (_, own) in zip(together.arrays(), alone.arrays(), strict=True):
        np.testing.assert_allclose(among_others[..., -1:], own, 1e-9)


@pytest.mark.parametrize(("kind", "control"), [({"type": "normal"}, 0), ({"type": "binary"}, 0.3)])
def test_trials_of_like_size_share_their_random_numbers(kind, control):
    def statistics(size):
        looks = {"first": per_arm(size // 2), "final": per_arm(size)}
        document = spec(2, {"y": kind}, looks, {"H1": {}}, truth={"control": {"y": control}})
        return simulate(*plan_and_truth(phase23.load_spec(document)), keys_of(300)).statistic[
            0, -1, 0
        ]

    assert np.corrcoef(statistics(200), statistics(207))[0, 1] > 0.98


@pytest.mark.parametrize(
    "truth",
    [{"missing": 0.6}, {"dropout_hazard": 0.1}, {"correlation": {"y": {"response": 0.5}}}],
)
def test_patients_are_drawn_where_sums_have_no_law_of_their_own(truth):
    endpoints = {"y": NORMAL | {"delay": 1}, "response": {"type": "binary", "delay": 0.5}}
    looks = {"first": per_arm(20, require={"of": "response", "z": 0}), "final": per_arm(50)}
    shared = {"control": {"response": 0.3}}
    document = spec(1, endpoints, looks, {"H0": {}, "H1": truth}, truth=shared, accrual={"rate": 5})
    plan = phase23.load_spec(document)._design.plan
    assert [plan.sampler(plan.scenario(one)) for one in plan.truths] == [BySums, ByPatient]


def test_a_look_waits_for_the_outcomes_of_two_endpoints():
    endpoints = {"late": NORMAL | {"delay": 3}, "early": NORMAL | {"delay": 0.5}}
    looks = {
        "first": per_arm(5, pause=True, select={"by": "early", "best": 1}),
        "final": per_arm(12),
    }
    truth = {"correlation": {"late": {"early": 0.7}}}
    loaded = phase23.load_spec(
        spec(3, endpoints, looks, {"H1": {}}, truth=truth, accrual={"rate": 8})
    )
    first, final = (plan := loaded._design.plan).looks
    also = replace(first.timing, endpoint=plan.endpoints["early"], count=10)
    first = first._replace(timing=replace(first.timing, also=also))
    loaded._design.plan = replace(plan, looks=[first, final])
    assert_same_law(loaded, 2500)


@pytest.mark.parametrize(("size", "rate"), [(1, 0.5), (7, 0), (7, 1), (40, 0.02), (500_000, 0.4)])
def test_counts_are_binomial(size, rate):
    """By scipy's distribution function, and the bound of Dvoretzky, Kiefer and Wolfowitz."""
    counts = binomials(keys_of(20_000), np.full((1, 20_000), float(size)), np.array([rate], float))
    values, times = np.unique(counts, return_counts=True)
    gap = np.abs(times.cumsum() / 20_000 - stats.binom.cdf(values, size, rate)).max()
    assert gap < np.sqrt(-np.log(stats.norm.sf(4)) / 40_000)
