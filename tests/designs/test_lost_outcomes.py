"""Dropout and missing outcomes in the predictive and the allocation design."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import stats

import phase23
from tests.support import agrees, design

pytestmark = pytest.mark.xdist_group("allocation")

NO_GOAL = {"constraints": [], "calibration": None}
EVEN = {"rate": 1, "arrivals": "even"}


def metrics(example, overrides, trials):
    spec = phase23.load_spec(example, NO_GOAL | overrides)
    return phase23.simulate(spec, "H1", trials=trials, comparators=False, jobs=1).scenarios["H1"]


def tallies(patients, rate, loss):
    """Each number of outcomes obtained and of successes among them, with its probability."""
    for known in range(patients + 1):
        chances = stats.binom.pmf(range(known + 1), known, rate)
        chances *= stats.binom.pmf(known, patients, 1 - loss)
        yield from ((known, wins, chance) for wins, chance in enumerate(chances))


def test_a_single_arm_with_losses_matches_a_sum_over_its_tallies():
    """At the look, 6 of the 8 outcomes are due. Those lost by then shrink the forecast trial."""
    trial = {"standard": 0.3, "looks": [8], "accrual": EVEN, "delay": 1.5}
    parameters = {"n": 14, "alpha": 0.1, "efficacy": 0.9, "futility": 0.2}
    truth = {"response": 0.5, "missing": 0.2, "dropout_hazard": 0.1}
    loss, reject, stop = 1 - 0.8 * math.exp(-0.15), 0, 0
    needed = stats.binom.isf(0.1, np.arange(15), 0.3) + 1
    later = list(tallies(8, 0.5, loss))
    for known, wins, chance in tallies(6, 0.5, loss):
        predictive = stats.betabinom.sf(needed[known + 8] - wins - 1, 8, 1 + wins, 1 + known - wins)
        stops = not 0.2 <= predictive < 0.9
        final = sum(p * (wins + more >= needed[known + size]) for size, more, p in later)
        reject += chance * (predictive >= 0.9 if stops else final)
        stop += chance * stops
    overrides = {"trial": trial, "parameters": parameters, "scenarios": {"H1": truth}}
    found = metrics("berry_predictive", overrides, 100_000).metrics
    assert agrees(found["reject"], reject)
    assert agrees(found["early_stop"], stop)
    assert agrees(found["lost"], loss * (14 - 6 * stop))
    assert agrees(found["successes"], 0.5 * (14 - 6 * stop))


def test_two_arms_with_their_own_losses_match_a_sum_over_the_z_tests():
    truth = {"response": 0.7, "missing": {"control": 0.5, "experimental": 0.1}}
    overrides = {"trial": {}, "parameters": {"n": 12, "alpha": 0.1}, "scenarios": {"H1": truth}}
    reject = 0
    for (m, x, p), (n, y, q) in product(tallies(6, 0.3, 0.5), list(tallies(6, 0.7, 0.1))):
        if m and n and 0 < (pooled := (x + y) / (m + n)) < 1:
            z = (y / n - x / m) / math.sqrt(pooled * (1 - pooled) * (1 / m + 1 / n))
            reject += p * q * (z >= stats.norm.isf(0.1))
    assert agrees(metrics("berry_extraim", overrides, 100_000).metrics["reject"], reject)


def test_a_platform_without_looks_matches_a_sum_over_its_tallies():
    """Each patient is lost, or gives one of four results. Under uniform priors, Pr(better) is the
    tail of a beta-binomial distribution."""
    trial = {"arms": 1, "accrual": EVEN, "delay": 2, "looks": [], "burn_in": 2}
    truth = {"response": 0.8, "missing": {"control": 0.4}, "dropout_hazard": {"experimental": 0.1}}
    overrides = {"trial": trial, "parameters": {"max_patients": 8, "superiority": 0.85}}
    kept = np.array([0.6, 0.6, math.exp(-0.2), math.exp(-0.2)]) / 2 * [0.3, 0.7, 0.8, 0.2]
    counts = np.array([each for each in product(range(9), repeat=4) if sum(each) <= 8])
    chances = stats.multinomial.pmf(np.c_[counts, 8 - counts.sum(1)], 8, [*kept, 1 - kept.sum()])
    c, d, a, b = counts.T + 1
    wins = (stats.betabinom.sf(c - 1, c + d - 1, a, b) >= 0.85) & (a + b >= 4)
    found = metrics("berry_allocation", overrides | {"scenarios": {"H1": truth}}, 60_000).metrics
    assert agrees(found["reject"], chances @ wins)
    assert agrees(found["lost"], 8 * (1 - kept.sum()))
    assert agrees(found["successes"], 8 * (0.3 + 0.8) / 2)


def test_dropout_without_a_delay_gets_a_note():
    spec = phase23.load_spec("berry_predictive", {"truth.dropout_hazard": 0.1})
    assert "no effect without `trial.delay`" in " ".join(spec.notes)
    assert not spec._design.exact_misfit(spec._design.spec.scenarios["H0"])


@pytest.fixture
def analyze(tmp_path):
    def run(values, lost=0, **options):
        """The example's single arm, with two patients a month and a delay of one."""
        rows = [f"{row / 2},{value},{lost * (value == '')}" for row, value in enumerate(values)]
        (tmp_path / "data.csv").write_text("\n".join(["entry,value,lost", *rows]))
        spec = phase23.load_spec("berry_predictive", {"trial.delay": 1})
        return phase23.analyze(spec, tmp_path / "data.csv", **options)

    return run


def test_an_empty_outcome_is_pending_until_it_is_marked_or_the_look_is_final(analyze):
    values = ["", "", "", *[1, 1, 0] * 8, *[1] * 6]
    waiting, marked, final = analyze(values), analyze(values, lost=1), analyze(values, final=True)
    assert waiting.decision == "continue"
    assert "overdue for 3 of the patients" in " ".join(waiting.warnings)
    assert (marked.decision, list(marked.warnings)) == ("efficacy", [])
    assert marked.statistics["p_value"] == pytest.approx(stats.binom.sf(21, 30, 0.5))
    assert final.statistics == marked.statistics
    assert "leaves out 3 of the patients" in " ".join(final.warnings)


def test_a_cut_before_an_outcome_is_due_hides_its_loss(analyze):
    def statistics(at, lost):
        return analyze([1, 0] * 7 + [1, ""], lost, at=at, interim=True).statistics

    assert statistics(7.5, lost=1) == statistics(7.5, lost=0)
    assert statistics(9, lost=1) != statistics(9, lost=0)


def test_interim_applies_the_stopping_rule_to_a_full_trial_with_outcomes_pending(analyze):
    values = [1, 1, 0] * 10 + [1, 1]
    assert analyze([*values, ""]).decision == "continue"
    assert analyze([*values, ""], interim=True).decision == "efficacy"
    with pytest.raises(phase23.InputError, match="no outcome is pending"):
        analyze([*values, 0], interim=True)


def test_a_stop_that_was_passed_stands(analyze):
    found = analyze([1] * 16 + [0] * 17)
    assert found.decision == "efficacy"
    assert "stopped the trial at 16 patients" in " ".join(found.warnings)


@pytest.mark.parametrize("example", ["berry_extraim", "berry_allocation"])
def test_only_a_null_has_nearby_nulls(example):
    trial = design(example)
    (region,) = trial.nearby_nulls(trial.spec.scenarios["H0"])
    assert region == {"response_control": (0.176, 0.462), "response": "response_control"}
    assert not trial.nearby_nulls(trial.spec.scenarios["H1"])
