"""A user's selection rule: in simulation, in a search, in `analyze`, and when it goes wrong."""

from pathlib import Path

import pytest
import yaml
from scipy import stats

import phase23
from tests.seamless_cases import NORMAL, RULES, metrics, per_arm, spec
from tests.support import agrees, command

pytestmark = pytest.mark.xdist_group("trial")
CHOOSE = {"rule": "lowest_adequate", "cutoff": 0.5}
SPEC = spec(
    ["low", "high"],
    {"y": NORMAL, "response": NORMAL},
    {"choice": per_arm(8, of="response", select=CHOOSE), "final": per_arm(20)},
    {"H": {"experimental": {"response": [0.5, 1]}}},
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.yaml").write_text(yaml.safe_dump(SPEC, sort_keys=False))
    Path("rules.py").write_text(RULES)


def test_the_rule_keeps_each_arm_with_the_chance_of_the_bivariate_normal():
    found = metrics(phase23.load_spec(SPEC, plugin="rules.py"), trials=4000)
    neither = stats.multivariate_normal.cdf([0.5, 0.5], [1, 2], [[1, 0.5], [0.5, 1]])
    assert agrees(found["select_1"], stats.norm.sf(0.5, 1) + neither)
    assert agrees(found["select_2"], stats.norm.cdf(0.5, 1))


def test_the_numbers_are_the_same_on_two_cores():
    loaded = phase23.load_spec(SPEC, plugin="rules.py")
    one, two = (phase23.simulate(loaded, trials=5100, jobs=jobs) for jobs in (1, 2))
    assert one.scenarios == two.scenarios


def test_its_argument_can_be_searched():
    """The high arm goes on where the low one's Z, of mean 1, is below the cutoff."""
    goal = {
        "constraints": [{"metric": "select_2", "scenarios": ["H"], "max": 0.5}],
        "calibration": {
            "search": {"looks.choice.select.cutoff": [0, 2]},
            "maximize": {"metric": "select_2", "weights": {"H": 1}},
        },
    }
    result = phase23.calibrate(
        phase23.load_spec(SPEC | goal, plugin="rules.py"), trials=2000, jobs=1
    )
    assert result.met
    assert 0.75 < result.search.values["looks.choice.select.cutoff"] < 1


def test_analyze_applies_it():
    data = {"arm": ["control", "low", "high"] * 8, "response": [0, 0.2, 1] * 8, "y": [0, 1, 2] * 8}
    found = phase23.analyze(phase23.load_spec(SPEC, plugin="rules.py"), data, look=1)
    assert found.conclusion == "Go on with arm high."


def test_stored_source_is_never_run():
    Path("rules.py").write_text(RULES + "\nopen('ran', 'w').close()\n# unlike any other test's\n")
    run = command("simulate", "spec.yaml", "--plugin", "rules.py", "--trials", 20, "--out", "out")
    assert run.exit_code == 0, run.stderr
    assert "lowest_adequate" in phase23.load_result("out").provenance.plugin.source
    Path("ran").unlink()
    for verb in ("verify", "report"):
        run = command(verb, "out")
        assert (run.exit_code, "--plugin" in run.stderr) == (2, True)
    assert "<table" in phase23.load_result("out")._repr_html_()
    with pytest.raises(phase23.InputError, match="--plugin"):
        phase23.load_result("out").figures()
    assert not Path("ran").exists()
    assert command("verify", "out", "--plugin", "rules.py").exit_code == 0
    assert "Power curve" in phase23.load_result("out").figures(plugin="rules.py")


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("return adequate[:1] or look.arms", "return [adequate[0]]", 1, "rules.py, line 8"),
        ("return adequate[:1] or look.arms", "return ['middle']", 1, "none of the open arms"),
        ('"response"', '"respons"', 1, "'respons' is none of y, response"),
        ("cutoff: float", "limit: float", 2, "the rule is lowest_adequate(look, limit: float)"),
        ("def lowest_adequate", "def other", 2, "this rule is not known; rules.py has other"),
        ("import phase23", "import phase23 (", 2, "rules.py, line 2"),
    ],
)
def test_a_faulty_rule_ends_the_run_with_its_cause(old, new, status, message):
    Path("rules.py").write_text(RULES.replace(old, new))
    run = command("simulate", "spec.yaml", "--plugin", "rules.py", "--trials", 500, "--jobs", 1)
    assert run.exit_code == status
    assert message in run.stderr
    assert ("trial " in run.stderr.lower()) == (status == 1)
