"""In a real trial, Dunnett's correlations are those of each stage's own data."""

import numpy as np
import pytest
from scipy import integrate, stats

import phase23
from tests.regression_cases import VISITS, spec_for


def dunnett(z, sizes):
    """The Z of the p-value of the largest. The control's size comes first."""
    loadings = np.sqrt(sizes[1:] / (sizes[1:] + sizes[0]))

    def below(control):
        given = stats.norm.cdf((max(z) - loadings * control) / np.sqrt(1 - loadings**2))
        return given.prod() * stats.norm.pdf(control)

    return stats.norm.ppf(integrate.quad(below, -9, 9)[0])


def drawn(rng, arm):
    values = rng.normal(size=(len(arm), 4)).cumsum(axis=1) + 0.5 * (arm > 0)[:, None]
    by_visit = {f"score_{visit}": own for visit, own in zip(VISITS, values.T, strict=True)}
    return {"arm": arm, "before": rng.normal(size=len(arm)), "after": values[:, -1]} | by_visit


def least_squares(data, adjust):
    """By arm: Z and the information."""
    found = []
    for arm in (1, 2):
        rows = np.isin(data["arm"], (0, arm))
        terms = [data["arm"] == arm, np.ones(len(rows)), *(data[name] for name in adjust)]
        design, df = np.transpose(terms)[rows], rows.sum() - len(terms)
        slopes, (squares,), *_ = np.linalg.lstsq(design, data["after"][rows])
        variance = np.linalg.inv(design.T @ design)[0, 0] * squares / df
        found.append((stats.norm.ppf(stats.t.cdf(slopes[0] / variance**0.5, df)), 1 / variance))
    return np.transpose(found)


@pytest.mark.parametrize(("name", "adjust"), [("after", ["before"]), ("score", [])])
def test_stage_2_has_its_own_sizes(name, adjust):
    """An analysis of covariance fits the stage's patients. The mixed model takes the increment."""
    rng, sizes = np.random.default_rng(1), np.array([[20, 20, 20], [10, 45, 45]])
    first, second = (drawn(rng, np.arange(3).repeat(own)) for own in sizes)
    data = {key: np.append(first[key], second[key]) for key in first}
    (z1, early), (z2, _), (z, late) = (least_squares(one, adjust) for one in (first, second, data))
    if name == "score":
        z2 = (z * late**0.5 - z1 * early**0.5) / (late - early) ** 0.5
    of_both = dunnett(z1, sizes[0]) + dunnett(z2, sizes[1])

    looks = {
        "choice": {"outcomes": 60, "select": {"by": name, "best": 2}},
        "end": {"outcomes": 160},
    }
    source = spec_for(name, adjust, looks, trial={"test": {"stage1_share": 0.5}})
    found = phase23.analyze(source, data | {"stage": np.repeat([1, 2], sizes.sum(axis=1))})
    expected = np.minimum(z1 + z2, of_both) / np.sqrt(2)
    assert of_both < max(z1 + z2)
    assert found.statistics["statistic"] == pytest.approx(expected, abs=1e-4)


def test_early_visits_add_to_a_groups_size():
    """Half the controls lack the last visit, which the one before it all but determines."""
    rng = np.random.default_rng(2)
    data = drawn(rng, np.arange(3).repeat(60))
    data["score_16"] = data["score_8"] + 1e-3 * rng.normal(size=180)
    data["score_16"][:30] = np.nan
    looks = {
        "choice": {"outcomes": 150, "select": {"by": "score", "best": 1}},
        "end": {"outcomes": 400},
    }
    source = spec_for("score", looks=looks, trial={"test": {"efficacy": {"family": "ld_obf"}}})
    found = phase23.analyze(source, data, look=1).statistics
    assert max(found["statistic"]) == pytest.approx(dunnett(found["z"], np.full(3, 60)), abs=1e-4)
