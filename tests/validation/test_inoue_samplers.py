"""The Inoue design's tuned path against plain samplers, which need long chains."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp

import phase23
from phase23.designs.inoue import reference, setup
from phase23.designs.inoue.model import FOLLOWED, LEVELS
from phase23.designs.inoue.numerics import posterior
from phase23.designs.inoue.numerics.nodes import empty_tally
from phase23.designs.inoue.patients import KnownPatients, accrual_if_expanded
from phase23.stats.draws import open_stream
from tests import inoue_cases as cases
from tests import support
from tests.inoue_cases import EXAMPLE, SHORT
from tests.support import SIGMAS, design

pytestmark = pytest.mark.xdist_group("inoue")


def test_the_reference_method_takes_the_same_decisions_with_three_outcomes():
    """Both see the same patients, so the differences between their trials have mean 0."""
    chains = {"trial.reference": {"draws": 400, "burn_in": 50, "thin": 2}}
    short = design(EXAMPLE, cases.THREE_OUTCOMES | SHORT | chains)
    truth, trials = short.spec.scenarios["H1"], 200
    tuned, plain = (
        short.decide(method(truth, trials, np.random.default_rng(1)), truth)
        for method in (short.simulate, short.reference)
    )
    assert (tuned["reject"] == plain["reject"]).mean() > 0.75
    for name in ("reject", "expanded", "patients", "duration", "events"):
        difference = tuned[name].astype(float) - plain[name]
        assert abs(difference.mean()) < SIGMAS * difference.std() / math.sqrt(trials), name


@pytest.mark.parametrize("model", cases.MODELS)
def test_tuned_probability_is_within_0_004_of_the_papers_sampler(model):
    found = list(cases.near_the_cutoff(cases.MODELS[model], times=(8, 12, 30)))
    assert len(found) >= 2
    for tree, tally, tuned in found:
        expected, se = cases.by_gibbs(tree, tally, draws=100_000)
        assert tuned == pytest.approx(expected, abs=max(0.004, SIGMAS * np.hypot(se, 0.001)))


@pytest.mark.parametrize("model", cases.MODELS)
@pytest.mark.parametrize("now", [8, 24])
def test_parameter_draws_have_the_quantiles_of_the_papers_sampler(model, now):
    tuned, plain, _ = cases.parameter_draws(cases.MODELS[model], now, draws=8000)
    gaps, errors = cases.quantile_gaps(tuned, plain)
    assert (abs(gaps) <= (SIGMAS + 1) * errors).all()  # one more, as there are 1,100 comparisons


def test_parameter_draws_are_independent():
    """A predictive probability is a binomial share only if they are."""
    tuned, _, accepted = cases.parameter_draws({}, 12, draws=20_000)
    above = (tuned > np.median(tuned, axis=(0, 1))).sum(axis=1)
    assert accepted > 0.9
    assert above.std(axis=0) == pytest.approx(np.sqrt(50 / 4), rel=SIGMAS / np.sqrt(2 * 400))


def by_weighting_the_prior(tree, tally, draws=400_000):
    """Pr(Δ > 0) for two outcomes and no covariate, in logarithms and with nothing but numpy."""
    rng = np.random.default_rng(3)
    shape, rate = tree.shape[:, None], tree.rate[:, None]
    logs = (
        np.log(rng.gamma(shape + 1, 1 / rate, (10, draws)))
        + np.log(rng.random((10, draws))) / shape
    )
    logs[2] += logs[1]
    logs[3:6] += logs[:3]
    for shares in (logs[6:8], logs[8:10]):
        shares -= logsumexp(shares, axis=0)
    log_weights = tally.counts @ logs - tally.exposure[:, 0] @ np.exp(logs[:6])
    weights = np.exp(log_weights - logsumexp(log_weights))
    means = []
    for rates, pi in ((logs[:3], logs[6:8]), (logs[3:6], logs[8:10])):
        hazard = (5 * np.exp(rates[0])).clip(min=1e-300)
        early = np.log(-5 * np.expm1(-hazard) / hazard)
        means.append(np.logaddexp(early, logsumexp(pi - rates[1:], axis=0) - hazard))
    wins = means[1] > means[0]
    estimate = weights @ wins
    return estimate, np.sqrt(weights**2 @ (wins - estimate) ** 2)


@pytest.mark.parametrize("vague", [(), ("eta",), ("gamma",), ("gamma", "eta"), ("gamma", "pi")])
def test_a_handful_of_patients_against_weighted_draws_from_the_prior(vague):
    """Vague priors give rates beyond the range of floats. With a vague π, the chain is used."""
    priors = {
        f"trial.priors.{name}": 0.003 if name == "pi" else {"shape": 0.003, "rate": 0.003}
        for name in vague
    }
    tree = setup.tree_of(design(EXAMPLE, priors | {"trial.covariates": {}}).spec.trial)
    tally = empty_tally(tree)
    tally.counts[:] = [1, 1, 0, 0, 0, 0, 1, 0, 1, 1]
    tally.exposure[:, 0] = [6, 1, 0, 10, 3, 2]
    expected, se = by_weighting_the_prior(tree, tally)
    sampler, window = posterior.sampler_of(tree), posterior.window_of(0, 1, 0.002)
    tuned = posterior.superiority(tree, tally, window, sampler, np.uint64(1))
    assert tuned == pytest.approx(expected, abs=SIGMAS * np.hypot(se, 0.002))


def test_predictive_probabilities_match_the_nested_sampler(tmp_path):
    (case,) = (one for one in support.cases("inoue_posterior") if one["at"] == 12)
    columns, draws = case["patients"], 800
    state = [0 if outcome is None else outcome + 1 for outcome in columns["outcome"]]
    known = (columns["entry"], columns["arm"], columns["stage_III"], state, columns["time"])
    died = np.array(columns["event"], bool)
    patients = KnownPatients(*map(np.array, known), died, np.full(len(died), FOLLOWED))
    inoue = design(EXAMPLE, {"trial.predictive_draws": draws})
    trial, plan = inoue.spec.trial, inoue.plan
    cutoffs = setup.cutoffs_of(trial, inoue.spec.parameters, plan)
    nested = reference.Reference(setup.tree_of(trial), plan, cutoffs, reference.Gibbs(1000, 100, 2))
    accrual, stream = accrual_if_expanded(plan, 12.0), open_stream(np.uint64(1))
    ranking = reference.forecast(nested, patients, accrual, 12.0, stream)

    path = cases.write_patients(tmp_path / "trial.csv", columns)
    ours = phase23.analyze(EXAMPLE, path, at=12).statistics
    for horizon, share in enumerate((ranking[:, 1:-1] > 0.98 * LEVELS).mean(axis=1), 1):
        se = math.sqrt(share * (1 - share) * (1 / draws + 1 / ours["draws"]))
        assert ours[f"predictive_{horizon}"] == pytest.approx(share, abs=SIGMAS * se)
