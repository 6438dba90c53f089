"""The command line's contract: streams, formats, files and exit status."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

import phase23
from tests.support import agrees, command
from tests.toy import TEXT


def test_help_imports_no_numerical_library():
    script = (
        "import atexit, sys; sys.argv[1:] = ['--help'];"
        "atexit.register(lambda: print({'numba', 'scipy', 'numpy'} & set(sys.modules)));"
        "from phase23.cli import main; main()"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "calibrate" in run.stdout
    assert run.stdout.endswith("set()\n")


def test_json_on_stdout_is_result_json_and_only_run_varies(toy):
    first, second = (command("simulate", toy, "--format", "json", "-j", jobs) for jobs in (1, 2))
    result, again = json.loads(first.stdout), json.loads(second.stdout)
    assert Path(again["run"]["folder"], "result.json").read_text() == second.stdout
    assert result | {"run": None} == again | {"run": None}
    assert list(result["scenarios"]["H0"]["metrics"]["reject"]) == ["value", "se", "low", "high"]
    assert "\x1b" not in first.output


def test_other_inputs_get_another_folder(toy):
    for options in ([], ["--seed", 2], ["--hyp", "H0"], ["--set", "parameters.n=120"], ["-j1"]):
        assert command("simulate", toy, *options).exit_code == 0
    folders = list(Path("results").iterdir())
    assert len(folders) == 4
    assert sorted(path.name for path in folders[0].glob("[!.]*")) == [
        "oc.csv",
        "oc.md",
        "result.json",
    ]


def test_simulation_agrees_with_quadrature_and_csv_has_its_numbers(toy):
    simulated, exact = phase23.simulate(toy), phase23.simulate(toy, method="exact")
    rows = csv.DictReader(io.StringIO(command("simulate", toy, "--format", "csv").stdout))
    table = {(row["scenario"], row["metric"]): float(row["value"]) for row in rows}
    for name, scenario in exact.scenarios.items():
        for metric in ("reject", "early_stop", "patients"):
            estimate = simulated.scenarios[name].metrics[metric]
            assert agrees(estimate, scenario.metrics[metric].value)
            assert table[name, metric] == estimate.value


def test_python_verbs_print_and_write_nothing(toy, capfd):
    phase23.simulate(toy)
    phase23.calibrate(toy)
    assert capfd.readouterr() == ("", "")
    assert list(Path().iterdir()) == [toy]


def test_with_no_spec_it_takes_spec_yaml_and_says_so(toy):
    toy.rename("spec.yaml")
    run = command("simulate", "--hyp", "H1")
    assert (run.exit_code, run.stdout.splitlines()[0]) == (0, "Toy")
    assert "./spec.yaml" in run.stderr
    assert command("simulate", "--quiet").stderr == ""


def test_check_sets_the_exit_status(toy):
    assert command("simulate", toy, "--check").exit_code == 0
    run = command("simulate", toy, "--check", "--set", "parameters.n=60")
    assert run.exit_code == 3
    assert run.stdout.split("\n\n")[1].startswith("NOT MET: 1 of 2")
    assert "H1 were not judged" in command("simulate", toy, "--check", "--hyp", "H0").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["simulate", "toy.yaml", "--hyp", "H2"], "Choose from H0 or H1"),
        (["simulate", "toy.yaml", "--trials", "0"], "--trials"),
        (["simulate", "toy.yaml", "--precision", "0"], "--precision"),
        (["simulate", "toy.yaml", "--precision", "0.1", "--trials", "9"], "cannot go with"),
        (["simulate", "toy.yaml", "--method", "reference"], "offers simulation and exact"),
        (
            [
                "simulate",
                "toy.yaml",
                "--check",
                "--set",
                "constraints=[]",
                "--set",
                "calibration=null",
            ],
            "no constraint",
        ),
        (["simulate", "toy.yaml", "--out", "toy.yaml/below"], "cannot be written"),
        (["simulate", "thall"], "'thall_cpt'"),
        (["simulate", "thall_cpt.yaml"], "no such file"),
        (["calibrate", "toy.yaml", "--set", "calibration=null"], "nothing to search"),
        (["calibrate", "toy.yaml", "--set", "calibration.search.n=any"], "give a range"),
        (["analyze", "toy.yaml", "data.csv"], "no decisions on trial data"),
        (["elicit", "toy.yaml"], "no priors"),
        (["validate", "."], "cannot be read"),
        (["validate"], "--schema"),
        (["init", "thall_ctp"], "'thall_cpt'"),
        (["verify", "nowhere"], "no such file"),
    ],
)
def test_bad_usage_exits_2_with_its_cause(toy, arguments, cause):
    run = command(*arguments)
    assert (run.exit_code, run.stdout) == (2, "")
    assert cause in run.stderr


@pytest.mark.parametrize("name", ["result.json", "oc.md", "calibrated.yaml"])
def test_a_users_file_is_never_replaced(toy, name):
    Path(name).write_text(TEXT)
    run = command("calibrate", toy, "--out", ".")
    assert (run.exit_code, Path(name).read_text()) == (2, TEXT)


def test_init_lists_writes_and_never_overwrites(toy):
    assert "thall_cpt" in command("init").stdout
    assert command("init", "thall_cpt").exit_code == 0
    assert command("init", "simon_two_stage").exit_code == 2
    assert command("validate", "spec.yaml").stdout == "spec.yaml: a valid thall spec\n"


def test_precision_bounds_every_rates_standard_error_and_stops_near_it(toy):
    result = phase23.simulate(toy, precision=0.002)
    for scenario in result.scenarios.values():
        worst = max(scenario.metrics[name].se for name in ("reject", "power", "early_stop"))
        assert 0.0018 < worst <= 0.002


@pytest.mark.parametrize("verb", ["simulate", "calibrate"])
def test_verify_reproduces_a_result_and_names_what_differs(toy, verb):
    command(verb, toy, "--method", "simulation", "--precision", 0.01, "--out", "out")
    assert command("verify", "out").exit_code == 0

    path = Path("out/result.json")
    stored = json.loads(path.read_text())
    stored["scenarios"]["H1"]["metrics"]["power"]["value"] += 1e-6
    stored["provenance"]["versions"]["numpy"] = "1.0"
    path.write_text(json.dumps(stored))
    run = command("verify", "out", "--strict")
    assert run.exit_code == 3
    assert "scenarios.H1.metrics.power.value" in run.stdout
    assert "numpy was 1.0" in run.stdout


def test_a_check_that_saves_trials_simulates_them(tmp_path):
    limit = {"metric": "reject", "scenarios": ["H1"], "min": 0.5}
    spec = phase23.load_spec("promising_zone", {"constraints": [limit]})
    options = {"trials": 200, "comparators": False, "jobs": 1, "out": tmp_path}
    result = phase23.simulate(spec, "H1", check=True, save_trials=1, **options)
    assert result.scenarios["H1"].method == "simulation"
    assert (tmp_path / "trials" / "H1-1.csv").exists()
