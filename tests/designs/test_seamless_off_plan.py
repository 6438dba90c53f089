"""Where arms leave, or looks miss their plan, analysis and verdicts keep to the simulated trial."""

import warnings

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.trial.samplers.population import trial_keys
from phase23.trial.simulation import simulate
from tests.seamless_cases import NORMAL, OBF, at_fractions, per_arm, sized, spec

pytestmark = pytest.mark.xdist_group("trial")
NULL = {"H0": {}}


def staged(*stages):
    """Each stage gives, by arm, its number of patients and their exact mean."""
    rows = [
        (arm, stage, mean + stats.norm.ppf((place + 0.5) / count))
        for stage, arms in enumerate(stages, 1)
        for arm, (count, mean) in arms.items()
        for place in range(count)
    ]
    return dict(zip(("arm", "stage", "y"), zip(*rows, strict=True), strict=True))


def at_totals(arms, totals, test, **trial):
    looks = {f"at{total}": {"outcomes": total} for total in totals}
    return spec(arms, {"y": NORMAL}, looks, NULL, test, **trial)


def test_previous_must_agree_with_the_stages():
    source = at_totals(1, [100, 200, 300], {"efficacy": OBF})
    data = staged(*[{0: (50, 0), 1: (50, 0.2)}] * 2)
    assert phase23.analyze(source, data, previous=[100]).decision == "continue"
    with pytest.raises(phase23.InputError, match=r"had 100 .* look 1, but --previous gives 140"):
        phase23.analyze(source, data, previous=[140])


def test_a_final_look_takes_every_stage():
    source = at_totals(1, [100, 200, 300], {"efficacy": OBF})
    data = staged({0: (50, 0), 1: (50, 0.25)}, {}, {0: (100, 0), 1: (100, 0.25)})
    found = phase23.analyze(source, data, previous=[100], final=True)
    assert found.decision == "efficacy"
    assert found.statistics["z"] == pytest.approx([0.25 * 75**0.5])


def test_dropped_arms_do_not_hasten_the_spending_of_alpha():
    """The second look has 90 per arm, which is more than the 75 planned for the last."""
    source = at_totals(3, [100, 180, 300], {"efficacy": OBF, "futility": {"z": [0, 0]}})
    first = {0: (25, 0), 1: (25, 0.35), 2: (25, -0.2), 3: (25, -0.2)}
    found = phase23.analyze(source, staged(first, {0: (65, 0), 1: (65, 0.35)}))
    planned = phase23.load_spec(source)._design.derived()["upper"]
    assert found.cutoffs["upper_by_look"] == pytest.approx(planned, abs=1e-3)
    assert found.decision == "continue"  # Z is 2.35


def test_a_single_final_test_is_not_brought_forward():
    test = {"futility": {"z": [0]}}
    source = spec(2, {"y": NORMAL}, {"a": per_arm(90), "b": per_arm(100)}, NULL, test)
    found = phase23.analyze(source, staged({0: (101, 0), 1: (101, 0.6), 2: (101, 0.1)}), look=1)
    assert (found.decision, found.cutoffs["upper"]) == ("continue", None)


def crowding_out():
    """Survivors of the first look grow so much that their later Z is nearly a fresh one."""
    test = {"efficacy": {"family": "pocock"}, "futility": {"z": [0.5, 0.5]}}
    limit = {"metric": "reject", "scenarios": ["H0"], "max": 0.028}
    return at_totals(6, [700, 800, 900], test) | {"constraints": [limit]}


def test_a_limit_holds_with_futility_obeyed_where_that_raises_the_error():
    result = phase23.simulate(crowding_out(), trials=30_000, check=True, jobs=1)
    metrics, verdict = result.scenarios["H0"].metrics, result.constraints[0]
    assert metrics["reject_nonbinding"].value == pytest.approx(0.025, abs=0.0036)
    assert (verdict.met, verdict.judged_on) == (False, None)
    assert verdict.value == metrics["reject"].value


def test_a_size_beside_a_resizing_needs_no_count_beyond_its_most():
    looks = at_fractions(0.5)
    looks["look1"]["resize"] = {"power": 0.8, "most": 500}
    with warnings.catch_warnings(action="error"):
        derived = phase23.load_spec(sized("z", [0.35], looks))._design.derived()
    assert derived["outcomes_required"] < 4 * (stats.norm.isf([0.025, 0.15]).sum() / 0.35) ** 2


def test_a_simulated_hazard_ratio_has_the_limits_of_the_analysis():
    source = sized("time", [0.65], at_fractions(0.5, events=120), {"efficacy": OBF}, 200)
    design = phase23.load_spec(source)._design
    truth = design.spec.scenarios["H1"]
    keys = trial_keys(np.random.default_rng(1), 3)
    simulated = np.exp(-simulate(design.plan, truth, keys, True).estimates["adjusted"].T)
    examples = design.examples(truth, 3, np.random.default_rng(1), 3)
    for example, (high, value, low) in zip(examples, simulated, strict=True):
        found = phase23.analyze(source, dict(example.patients), at=example.at).statistics
        assert [found["estimate"], *found["interval"]] == pytest.approx([value, low, high], 2e-4)
