"""A user's selection rule: in simulation, in a search, in `analyze`, and when it goes wrong."""

import json
import shutil
from pathlib import Path

import pytest
import yaml
from scipy import stats

import phase23
from phase23.running import workers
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


def split_rules():
    """The same rule, which prints, in modules and packages of several kinds."""
    files = {
        "rules.py": "import phase23\nimport statistics\nprint('loaded')\n"
        "@phase23.rule\ndef lowest_adequate(look, cutoff: float):\n"
        "    import lib.choice\n    print('called')\n"
        "    return lib.choice.first(statistics.adequate(look, cutoff)) or look.arms\n",
        "statistics.py": "from settings import *\ndef adequate(look, cutoff):\n"
        "    return [arm for arm in look.arms if look.compare(ENDPOINT, arm).z > cutoff]\n",
        "settings/__init__.py": "from .names import ENDPOINT\n",
        "settings/names.py": "ENDPOINT = 'response'\n",
        "lib/choice.py": "from . import count\ndef first(arms):\n    return arms[: count.KEPT]\n",
        "lib/count.py": "KEPT = 1\n",
        "unused.py": "raise SystemExit\n",
    }
    for name, source in files.items():
        Path("own", name).parent.mkdir(exist_ok=True)
        Path("own", name).write_text(source)
    return "own/rules.py"


def test_on_workers_a_rule_imports_its_modules_and_prints_to_stderr(monkeypatch, capfd):
    one = phase23.simulate(phase23.load_spec(SPEC, plugin="rules.py"), trials=5100, jobs=1)
    loaded = phase23.load_spec(SPEC, plugin=split_rules())
    shutil.rmtree("own")
    monkeypatch.setattr(workers, "WORTH_WORKERS", -1)
    monkeypatch.setattr(workers, "_spare_pools", pools := {})  # new workers, with this stdout
    two = phase23.simulate(loaded, trials=5100, jobs=2)
    for pool in pools.values():
        pool.end()
    assert two.scenarios == one.scenarios
    printed = capfd.readouterr()
    assert (printed.out, printed.err.count("called")) == ("", 5100)


def test_imported_modules_are_recorded_and_saved_and_a_change_in_one_counts():
    plugin = ("--plugin", split_rules())
    options = ("--trials", 200, "--out", "out", "--save-trials", 1, "--format", "json", "-j1")
    stored = json.loads(command("simulate", "spec.yaml", *plugin, *options).stdout)
    assert len(stored["provenance"]["plugin"]["modules"]) == 5
    assert command("verify", "out", "--plugin", "out/trials/plugin.py", "--strict").exit_code == 0

    Path("own/lib/count.py").write_text("KEPT = 2\n")
    run = command("verify", "out", *plugin)
    assert (run.exit_code, "Changed version: plugin" in run.stdout) == (3, True)
    assert "not the source" in command("report", "out", *plugin).stderr
    for faulty in ("KEPT = 1 / 0\n", "KEPT = (\n"):
        Path("own/lib/count.py").write_text(faulty)
        assert "lib/count.py, line 1" in command("simulate", "spec.yaml", *plugin).stderr


@pytest.mark.parametrize(
    ("returned", "is_taken"),
    [
        ("{'low': False, 'high': True}", False),
        ("__import__('pandas').DataFrame({'low': [0], 'high': [1]})", False),
        ("np.array([['high']])", False),
        ("[np.array(look.arms)]", False),
        ("np.array([False, True])", False),
        ("np.array('high')", True),
        ("np.array(look.arms)[1:]", True),
        ("{'high': 1}.keys()", True),
    ],
)
def test_only_arms_may_be_returned(returned, is_taken):
    rules = RULES.replace("adequate[:1] or look.arms", returned)
    Path("rules.py").write_text(f"import numpy as np\n{rules}")
    loaded = phase23.load_spec(SPEC, plugin="rules.py")
    if is_taken:
        found = metrics(loaded, trials=5)
        assert (found["select_1"].value, found["select_2"].value) == (0, 1)
    else:
        with pytest.raises(phase23.RunError, match=r"rules\.py, line 6: .* a plain list"):
            metrics(loaded, trials=5)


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
