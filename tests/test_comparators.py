"""Comparators are sized to the design's power, and the report claims a saving only then."""

import json
import math

import numpy as np
import pytest
from scipy.stats import norm

import phase23
from phase23.output.report.savings import savings
from phase23.output.report.wording import Wording
from phase23.results.result import Estimate
from phase23.running.sizing import SizeSearch
from tests.designs import stallard_specs as stallard
from tests.support import DATA, SIGMAS, agrees, design

CASES = DATA / "frequentist"
Z = norm.isf(0.025)


def gated(scenarios, **keys):
    """One arm with a gate halfway, beside a fixed trial."""
    looks = {"gate": {"outcomes": 100, "require": {"z": 1}}, "final": {"outcomes": 200}}
    return {
        "format": 1,
        "design": "seamless",
        "trial": {
            "arms": 1,
            "endpoints": {"y": {"type": "normal", "sigma": 1}},
            "test": {"endpoint": "y"},
        },
        "parameters": {"looks": looks},
        "truth": {"control": {"y": 0}},
        "scenarios": {name: {"experimental": {"y": [y]}} for name, y in scenarios.items()},
        "comparators": {"fixed": {"kind": "fixed"}},
        **keys,
    }


def sizing(spec, hyp=None, trials=800):
    return phase23.simulate(spec, hyp, trials=trials, jobs=1).comparators["fixed"].sizing


def paragraphs(spec, result):
    found = phase23.load_spec(spec)._design
    return list(savings(Wording(result, found.synopsis(), found.spec)))


def test_a_fixed_trial_gets_the_size_of_the_usual_formula():
    result = phase23.simulate(spec := gated({"H0": 0, "H1": 0.4}), trials=4000, jobs=1)
    comparator, power = result.comparators["fixed"], result.scenarios["H1"].metrics["power"]
    matched = comparator.sizing.matched
    needed = 4 * ((Z + norm.ppf(power.value)) / 0.4) ** 2
    assert abs(matched.size - needed) < SIGMAS * matched.size_se < 20
    assert comparator.scenarios["H0"].metrics["patients"].value == matched.size
    assert f"at {matched.size} y outcomes" in comparator.sizing.trial
    assert "In H0 the design needs" in paragraphs(spec, result)[0]


def test_the_size_does_not_depend_on_the_order_of_the_scenarios_or_on_those_run():
    effects = {"H0": 0, "small": 0.2, "usual": 0.4, "large": 0.7}
    found = sizing(gated(effects))
    assert found.matched.scenario == "usual"
    assert sizing(gated(dict(reversed(effects.items()))), "H0") == found


def test_another_release_verifies_a_comparator_at_its_stored_size(tmp_path):
    phase23.simulate(gated({"H1": 0.4}), trials=800, jobs=1, out=tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["comparators"]["fixed"]["derived"]["count"] < 200
    stored["provenance"]["versions"]["numpy"] = "0"
    (tmp_path / "result.json").write_text(json.dumps(stored))
    verification = phase23.verify(tmp_path, jobs=1)
    assert (verification.basis, verification.agrees) == ("monte_carlo", True)


def test_the_power_is_matched_where_a_limit_binds_or_else_where_the_objective_weighs():
    effects = {"H0": 0, "small": 0.3, "usual": 0.4}
    limits = [
        {"metric": "power", "scenarios": ["usual"], "min": 0.5},
        {"metric": "reject", "scenarios": ["small"], "min": 0.5},
    ]
    matched = sizing(gated(effects, constraints=limits), "H0").matched
    assert (matched.scenario, matched.metric) == ("small", "reject")
    goal = {
        "search": {"looks.gate.outcomes": [50, 150]},
        "minimize": {"metric": "patients", "weights": {"H0": 5, "small": 2, "usual": 1}},
    }
    assert sizing(gated(effects, calibration=goal), "H0").matched.scenario == "small"


@pytest.mark.parametrize(("effect", "reason"), [(0, "no scenario has"), (2, "too extreme")])
def test_with_no_power_to_match_the_sizes_are_the_designs(effect, reason):
    found = sizing(gated({"only": effect}))
    assert (found.basis, found.matched) == ("like sizes", None)
    assert reason in found.reason
    assert "200 y outcomes" in found.trial


def test_exact_powers_are_matched_to_the_nearest_size_and_an_unreachable_one_is_no_saving():
    result = phase23.simulate("stallard_select", method="exact", jobs=1)
    power = result.scenarios["H1"].metrics["power"].value
    best, random = (result.comparators[name] for name in ("best_only", "pick_at_random"))
    assert best.derived["n"] == round(2 * ((Z + norm.ppf(power)) / 0.3333333333) ** 2)
    assert (random.sizing.basis, random.derived["n"]) == ("like sizes", 200)
    separate, at_random, _ = paragraphs("stallard_select", result)
    assert "needs 50 more patients" in separate
    assert "the powers differ" in at_random
    assert "more patients" not in at_random


def test_a_comparator_with_its_own_size_keeps_it_and_shows_no_saving():
    spec = gated({"H1": 0.4}, comparators={"fixed": {"kind": "fixed", "outcomes": 400}})
    result = phase23.simulate(spec, trials=800, jobs=1)
    assert result.comparators["fixed"].sizing.basis == "given"
    (paragraph,) = paragraphs(spec, result)
    assert "the powers differ" in paragraph
    assert "fewer" not in paragraph


def test_a_survival_comparator_of_a_selection_gets_the_patients_for_its_events():
    spec = stallard.document(stallard.SURVIVAL, [25, 100], H1=[0, 0, 0.45])
    spec["comparators"] = {"apart": {"kind": "separate"}}
    result = phase23.simulate(spec, trials=1500, jobs=1)
    own, other = (one.scenarios["H1"].metrics for one in (result, result.comparators["apart"]))
    assert agrees(other["power"], own["power"].value, own["power"].se)
    assert other["unreached"].value == 0


def like_sized(case, name, trials=400):
    found = design(CASES / f"{case}.yaml")
    procedure, (truth,) = found.comparators()[name], found.spec.scenarios.values()
    records = procedure.simulate(truth, trials, np.random.default_rng(1))
    return procedure.derived(), procedure.decide(records, truth)


def test_like_sizes_in_an_enriched_phase_three_are_those_of_the_subgroup():
    """The design takes 560 patients. A new trial replaces the 40% of phase II's in the subgroup."""
    derived, outcomes = like_sized("comparator_enriched", "sep")
    assert derived["enriched"]["count"] == 260
    alone = outcomes["patients"][outcomes["select_subgroup"] & ~outcomes["select_full"]]
    assert alone.mean() == pytest.approx(672, rel=0.02)


def test_like_sizes_beside_a_look_at_a_time_enrol_what_they_plan():
    derived, outcomes = like_sized("comparator_time", "all")
    assert derived["patients"] == 845
    assert outcomes["patients"].mean() == pytest.approx(845, abs=1)
    assert derived["time"] == pytest.approx(26 + (845 - 560) / 25)


def test_a_comparator_tests_at_the_level_of_written_bounds():
    """Three equally spaced looks at 1.96 have the level 0.0536 (Armitage and others, 1969)."""
    result = phase23.simulate(CASES / "written_bounds.yaml", trials=8000, jobs=1)
    assert agrees(result.comparators["fx"].scenarios["H0"].metrics["reject"], 0.107 / 2)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_the_nearest_size_under_any_ceiling_of_the_power(seed):
    rng = np.random.default_rng(seed)
    ceiling, effect, target = rng.uniform([0.6, 0.1, 0.3], [1, 0.5, 0.95])
    tried = []

    def power(size):
        return ceiling * norm.sf(Z - effect * np.sqrt(size))

    def estimate(size, _):
        tried.append(size)
        return Estimate(value=power(size), se=0, low=0, high=1)

    found = SizeSearch(estimate, target, 0.025).run(160, [0])
    sizes = np.arange(20, 1281)
    assert found.is_matched == (power(20) < target < power(1280))
    assert found.size == sizes[np.abs(power(sizes) - target).argmin()] or not found.is_matched
    assert len(tried) <= math.log2(len(sizes))
