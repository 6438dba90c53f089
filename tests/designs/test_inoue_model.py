"""The Inoue design's patients, posterior probabilities and future data."""

import numpy as np
import pytest

from phase23.designs.inoue import reference, setup
from phase23.designs.inoue.model import HORIZONS, SufficientData
from phase23.designs.inoue.numerics import future, posterior
from phase23.designs.inoue.patients import (
    accrual_if_expanded,
    draw_fates,
    estimate_losses,
    observe,
    tally_patients,
)
from phase23.stats.draws import open_stream
from tests import inoue_cases as cases
from tests.inoue_cases import EXAMPLE
from tests.support import SIGMAS, design

pytestmark = pytest.mark.xdist_group("inoue")


def fates_under(overrides, scenario="H0"):
    inoue = design(EXAMPLE, {"trial.max_patients": 100_000} | overrides)
    trial = inoue.spec.trial
    true_model = setup.true_model_of(trial, inoue.spec.scenarios[scenario])
    return draw_fates(setup.tree_of(trial), inoue.plan, true_model, np.uint64(1)), inoue


@pytest.mark.parametrize(("shape", "rate"), [(0.75, 0.034), (1, 0.048), (1.25, 0.059)])
def test_weibull_pairs_of_table_2_give_the_papers_median(shape, rate):
    """Section 7 solves for a median of 15.5 months. Its λ has two digits, good to 1.5%."""
    truth = {"weibull_shape": shape, "lambda": rate, "gamma": 0.4, "beta": 1}
    fates, _ = fates_under({"scenarios.H0": truth})
    assert np.median(fates.survival) == pytest.approx(15.5, rel=0.025)


@pytest.mark.parametrize("shape", [1, 1.4])
def test_simulated_mean_survival_is_the_closed_form(shape):
    fates, inoue = fates_under(cases.THREE_OUTCOMES | {"scenarios.H1.weibull_shape": shape}, "H1")
    expected = setup.true_mean_survival(inoue.spec.trial, inoue.spec.scenarios["H1"])
    for arm in (0, 1):
        times = fates.survival[(fates.arm == arm) & (fates.stratum == 0)]
        assert abs(times.mean() - expected[arm]) < SIGMAS * times.std() / np.sqrt(len(times))


def test_covariates_have_their_prevalence_and_multiply_every_hazard():
    """Equations 4 and 5: before the outcome, and after the first, the hazard is λ β^X."""
    fates, _ = fates_under(cases.THREE_OUTCOMES)
    for stratum, (share, risk) in enumerate(
        [(0.375, 1), (0.375, 1.3), (0.125, 0.7), (0.125, 0.91)]
    ):
        inside = fates.stratum == stratum
        assert inside.mean() == pytest.approx(share, abs=SIGMAS * 0.0016)
        early = fates.survival[inside]
        late = fates.survival[inside & (fates.outcome == 1) & (fates.survival > 5)] - 5
        deaths = (early < 5).sum()
        assert deaths / early.clip(max=5).sum() == pytest.approx(0.06 * risk, SIGMAS / deaths**0.5)
        assert 1 / late.mean() == pytest.approx(0.05 * risk, SIGMAS / len(late) ** 0.5)


@pytest.mark.parametrize(
    ("allocation", "given", "size", "treated"),
    [(1, None, 2, 1), (1, 6, 6, 3), (2, None, 3, 2), ("3:2", 10, 10, 6), (0.333, None, 4, 1)],
)
def test_each_block_of_a_stratum_holds_the_allocation_ratio(allocation, given, size, treated):
    fates, _ = fates_under({"trial.block_size": given, "trial.allocation": allocation})
    for stratum in (0, 1):
        arms = fates.arm[fates.stratum == stratum][: 4000 * size].reshape(-1, size)
        assert (arms.sum(axis=1) == treated).all()
        assert arms.mean(axis=0) == pytest.approx(treated / size, abs=SIGMAS * 0.5 / 4000**0.5)


def test_losses_leave_the_patients_as_they_were_and_are_estimated_by_arm():
    (plain, _), (fates, inoue) = fates_under({}), fates_under(cases.LOSSES)
    assert np.array_equal(plain.survival, fates.survival)
    patients = observe(setup.tree_of(inoue.spec.trial), fates, np.zeros(100_000), 30.0)
    dropout, missing = estimate_losses(patients)
    # Each rests on more than 3,000 dropouts or missing outcomes.
    assert dropout == pytest.approx((0.01, 0.04), rel=SIGMAS / 3000**0.5)
    assert missing == pytest.approx((0.25, 0.1), rel=SIGMAS / 3000**0.5)


@pytest.mark.parametrize("model", ["the paper's", "var(eta) = 100", "3 patients a month"])
def test_stopping_early_leaves_a_probability_on_its_side_of_the_cutoff(model):
    inoue = design(EXAMPLE, cases.MODELS[model])
    tree = setup.tree_of(inoue.spec.trial)
    sampler, sides = posterior.sampler_of(tree), []
    for key in range(200):
        patients = cases.patients_at(inoue, inoue.spec.scenarios["H1*"], key, now=8 + key % 30)
        arguments = tree, tally_patients(tree, patients)
        hasty, full = (
            posterior.superiority(*arguments, window, sampler, np.uint64(key))
            for window in (posterior.window_of(0.98, 0.98), posterior.window_of(0.9, 1))
        )
        sides.append(full > 0.98)
        assert (hasty > 0.98) == (full > 0.98) or abs(full - 0.98) < 0.004
    assert 0 < sum(sides) < len(sides)


@pytest.mark.parametrize("changes", [{}, cases.LOSSES | {"trial.allocation": 1.5}])
@pytest.mark.parametrize("which", range(HORIZONS))
def test_future_data_by_cohort_match_those_drawn_patient_by_patient(which, changes):
    short = {"trial.max_duration": 30, "trial.looks.phase3": [30]}
    inoue = design(EXAMPLE, cases.THREE_OUTCOMES | short | changes)
    trial, truth, plan, now = inoue.spec.trial, inoue.spec.scenarios["H1"], inoue.plan, 10.0
    tree, true_model = setup.tree_of(trial), setup.true_model_of(trial, truth)
    values = np.concatenate([true_model.rates, true_model.pi.ravel(), truth.beta])
    patients, accrual = cases.patients_at(inoue, truth, 1, now), accrual_if_expanded(plan, 8.0)
    horizon, stream = future.horizon_of(plan, now, which), open_stream(np.uint64(2))
    cohorts = future.form_cohorts(tree, plan, patients, accrual, now)

    def by_cohort(key):
        tally = SufficientData(*map(np.copy, tally_patients(tree, patients)))
        future.add_future(tree, cohorts, horizon, values, tally, np.uint64(key))
        return tally

    def by_patient(_):
        later = reference.enrol(plan, patients, accrual, now, horizon, stream)
        reference.follow(tree, later, now + horizon.time, values, estimate_losses(patients), stream)
        return tally_patients(tree, later)

    draws = 1500
    ours, plain = (
        np.array([np.r_[t.counts[:-2], t.exposure.sum(axis=1)] for t in map(draw, range(draws))])
        for draw in (by_cohort, by_patient)
    )
    assert (abs(ours.mean(0) - plain.mean(0)) < SIGMAS * plain.std(0) * np.sqrt(2 / draws)).all()
    assert ours.std(0) == pytest.approx(plain.std(0), rel=SIGMAS / np.sqrt(draws))
