"""What the protocol asks of every design, tried on every bundled example."""

import csv
import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

import phase23
from phase23.designs.registry import DESIGNS
from phase23.inputs.examples import examples
from phase23.protocol.design import GLOSSARY, RATES, SPREAD, Distribution, Given
from tests.support import ROOT, command

SPECS = {name: phase23.load_spec(name) for name in examples()}
RUNNABLE = [
    pytest.param(spec, id=name, marks=pytest.mark.xdist_group(spec.design))
    for name, spec in SPECS.items()
    if not name.endswith("_elicit")
]


def test_every_design_has_an_example_and_a_page():
    assert {spec.design for spec in SPECS.values()} == set(DESIGNS)
    assert {page.stem for page in (ROOT / "docs/designs").glob("*.md")} == set(DESIGNS)


def test_examples_load_without_numba_or_notes():
    script = (
        "import sys, phase23; from phase23.inputs.examples import examples;"
        "print([name for name in examples() if phase23.load_spec(name).notes],"
        "'numba' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    # One says that its priors have yet to be fitted, the other which limit is the type I error.
    assert run.stdout == "['thall_elicit', 'thall_robust'] False\n", run.stderr


@pytest.mark.parametrize("spec", RUNNABLE)
def test_outcomes_are_the_declared_metrics_and_each_has_a_meaning(spec):
    design = spec._design
    truth = list(design.spec.scenarios.values())[-1]
    outcomes = design.decide(design.simulate(truth, 20, np.random.default_rng(1)), truth)
    assert sorted(outcomes) == sorted(design.metrics())
    assert set(design.headline()) <= set(outcomes)
    for name, outcome in outcomes.items():
        values = outcome.values if isinstance(outcome, Given) else outcome
        assert values.shape == (20,)
        assert values.dtype == bool or not RATES.fullmatch(name)
        assert {name, re.sub(r"_\d+$", "_N", name)} & {*GLOSSARY, *design.glossary}


@pytest.mark.parametrize("spec", RUNNABLE)
def test_exact_values_give_distributions_that_sum_to_one(spec):
    design = spec._design
    if "exact" not in design.methods:
        with pytest.raises(phase23.InputError, match="--method exact"):
            phase23.simulate(spec, method="exact")
        return
    exact = design.exact(next(iter(design.spec.scenarios.values())))
    assert set(exact) <= set(design.metrics())
    for name in set(SPREAD) & set(exact):
        if isinstance(exact[name], Distribution):
            assert np.sum(exact[name].probabilities) == pytest.approx(1, abs=1e-6)
        else:
            assert design.theory


@pytest.mark.parametrize("spec", RUNNABLE)
def test_saved_trials_are_the_simulated_ones_and_analyze_repeats_their_decisions(
    spec, tmp_path, monkeypatch
):
    names = list(spec._design.spec.scenarios)
    hyp, trials = [names[0], names[min(3, len(names) - 1)]], 4
    result = phase23.simulate(
        spec, hyp, trials=trials, save_trials=trials, comparators=False, jobs=1, out=tmp_path
    )
    monkeypatch.chdir(tmp_path / "trials")
    with open("index.csv") as file:
        index = list(csv.DictReader(file))
    assert len(index) == trials * len(result.scenarios)

    for row in index:
        run = command(*shlex.split(row["command"])[1:], "--format", "json")
        assert run.exit_code == 0, run.stderr
        assert json.loads(run.stdout)["decision"] == row["decision"], row["command"]
    for name, scenario in result.scenarios.items():
        if "reject" in scenario.metrics:
            positive = [row["decision"] == "efficacy" for row in index if row["scenario"] == name]
            assert scenario.metrics["reject"].value == np.mean(positive)


@pytest.mark.parametrize("spec", RUNNABLE)
def test_every_format_and_the_report_take_the_result(spec, tmp_path):
    run = command("simulate", spec.source, "--trials", 12, "--jobs", 1, "--out", tmp_path)
    assert run.exit_code == 0, run.stderr
    assert max(map(len, run.stdout.splitlines())) <= 80

    result = phase23.load_result(tmp_path)
    assert result.to_json() == (tmp_path / "result.json").read_text()
    phase23.report(tmp_path, out=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count("<svg") >= 2
    assert not re.search(r"""(src|href)=["'](?!#)|url\((?!#)|\bnan\b""", page)


@pytest.mark.parametrize("spec", RUNNABLE)
def test_a_scenario_gives_the_same_numbers_alone_as_with_others(spec):
    names = list(spec._design.spec.scenarios)
    options = {"trials": 30, "jobs": 1, "comparators": False}
    alone = phase23.simulate(spec, names[-1], **options)
    together = phase23.simulate(spec, [names[0], names[-1]], **options)
    assert alone.scenarios[names[-1]] == together.scenarios[names[-1]]


@pytest.mark.parametrize("spec", RUNNABLE)
def test_the_spec_in_a_result_loads_as_the_same_spec(spec):
    again = phase23.load_spec(json.loads(json.dumps(spec.to_dict())))
    assert again._design.spec == spec._design.spec
