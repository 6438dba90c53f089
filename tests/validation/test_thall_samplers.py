"""The Thall design against separate samplers and simulations, which need many draws."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import phase23
from phase23.designs.thall.numerics.dense import dense_probabilities
from phase23.designs.thall.numerics.ratio import EVERYWHERE, log_probabilities
from tests.support import SIGMAS, agrees
from tests.thall_cases import (
    FILES,
    NO_COVARIATES,
    SETTINGS,
    log_ratios,
    mcmc_log_ratios,
    simulated_data,
)

pytestmark = pytest.mark.xdist_group("thall")


@pytest.mark.parametrize("replay", [None, 1])
def test_vague_priors_and_no_toxicity_give_the_ratios_of_a_separate_sampler(replay):
    spec, data = FILES / "thall_vague.yaml", FILES / "thall_no_toxicity.csv"
    found = phase23.analyze(spec, data, stage=1, replay=replay)
    assert found.statistics["log_ratio"] == pytest.approx(
        [-0.92, -0.34], abs=0.1 if replay else 0.04
    )
    assert found.decision == "continue"


def test_the_size_at_an_inert_arm_is_that_of_a_separate_simulation():
    spec = phase23.load_spec(FILES / "thall_inert.yaml", {"parameters.r2": 12.1})
    found = phase23.simulate(spec, ["inert"], trials=2000, jobs=1)
    assert agrees(found.scenarios["inert"].metrics["reject"], 0.113, 0.005)


@pytest.mark.parametrize(
    "setting",
    [
        "prior sds 10",
        "other covariates",
        "no covariates, 8 events",
        "toxicity shifts the event time",
    ],
)
def test_both_rules_agree_with_mcmc_away_from_the_papers_setting(setting):
    model, (data,) = simulated_data(SETTINGS[setting], 1)
    expected, se = mcmc_log_ratios(data, model, 10_000)
    dense = dense_probabilities(data, model, np.random.default_rng(0))
    assert se.min() < 0.1
    assert (
        abs(log_ratios(dense.logs) - expected) < SIGMAS * np.hypot(se, dense.ratio_errors)
    ).all()
    assert log_ratios(log_probabilities(data, model, EVERYWHERE)) == pytest.approx(
        log_ratios(dense.logs), abs=0.15
    )


def test_the_general_model_agrees_with_importance_sampling_of_equation_1():
    """The joint posterior, written out with nothing from the package. One target keeps it plain."""
    rng = np.random.default_rng(5)
    arm = np.arange(70) % 2
    toxic = rng.random(70) < 0.2 + 0.2 * arm
    time = np.exp(0.6 * arm - 0.7 * toxic + rng.normal(size=70))
    event, time = time < 2, np.minimum(time, 2)

    def log_posterior(points):  # γT by arm, γY by arm, the shift, log σ
        model = stats.norm(points[..., arm] + points[..., 4:5] * toxic, np.exp(points[..., 5:]))
        times = np.where(event, model.logpdf(np.log(time)), model.logsf(np.log(time)))
        toxicities = special.log_expit(np.where(toxic, 1, -1) * points[..., 2 + arm])
        prior = stats.norm.logpdf(points, [0, 0, 0, 0, -0.3, 0], [10, 10, 10, 10, 0.5, 1])
        return (times + toxicities).sum(axis=-1) + prior.sum(axis=-1)

    mode = optimize.minimize(lambda point: -log_posterior(point), np.zeros(6))
    proposal = stats.multivariate_t(mode.x, 1.2 * mode.hess_inv, df=8, seed=rng)
    points = proposal.rvs(60_000)
    weights = special.softmax(log_posterior(points) - proposal.logpdf(points))
    later, worse = points[:, 1] - points[:, 0], points[:, 3] - points[:, 2]

    def location(chance):
        def averaged(m):
            return stats.norm.cdf([m, m - 0.3], scale=0.93) @ [0.89, 0.11] - chance

        return optimize.brentq(averaged, -5, 5)

    target = (later >= location(0.65) - location(0.47)) & (worse <= math.log(0.3 / 0.7 * 89 / 11))
    overrides = NO_COVARIATES | {
        "trial.arms": 1,
        "trial.priors": {"toxicity_shift": {"mean": -0.3, "sd": 0.5}},
        "trial.goal.targets": [[0.65, 0.3]],
    }
    patients = {"arm": arm, "time": time, "event": 1 * event, "toxicity": 1 * toxic}
    found = phase23.analyze(phase23.load_spec("thall_cpt", overrides), patients, stage=1).statistics
    for name, inside in (("pr_target", target), ("pr_null", (later <= 0) & (worse >= 0))):
        expected = weights @ inside
        se = np.linalg.norm(weights * (inside - expected))
        assert found[name][0] == pytest.approx(expected, abs=SIGMAS * se)
