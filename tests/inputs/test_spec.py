"""The spec reader. Expected values are those of the same spec written cleanly."""

import json
from functools import cache

import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st

import phase23
from phase23.inputs.examples import examples
from phase23.inputs.tree import parse_settings
from tests.support import command
from tests.toy import TEXT


def model(path, overrides=None):
    return phase23.load_spec(path, overrides)._design.spec


def edited(path, old, new):
    assert old in TEXT
    path.write_text(TEXT.replace(old, new))
    return path


def error_of(path, overrides=None):
    with pytest.raises(phase23.InputError) as caught:
        phase23.load_spec(path, overrides)
    return str(caught.value)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends_give_the_same_spec(toy, encoding, newline):
    clean = model(toy, {"name": "Étude"})
    toy.write_bytes(TEXT.replace("Toy", "Étude").replace("\n", newline).encode(encoding))
    assert model(toy) == clean


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("max: 0.05", "max: 5e-2"),
        ("max: 0.05", "max: 5%"),
        ("max: 0.05", "max: '0.05'"),
        ("max: 0.05", "MAX: .05"),
        ("trials: 4000", "trials: 4,000"),
        ("trials: 4000", "trials: 4_000"),
        ("trials: 4000", "trials: 4e3"),
        ("simulation: {trials: 4000, seed: 1}", "Simulation:\n  Trials: 4,000\n  Seed: 01"),
        ("design: toy", "DESIGN: Toy"),
        ("design: toy", "design: \uff54\uff4f\uff59"),
        ("time_unit: years", "Time Unit: YEARS"),
        ("metric: reject, scenarios: [H0]", "metric: Reject, scenarios: [h0]"),
        ("H0: {effect: 0}", "H0:\xa0{<<: {effect: 0}}"),
    ],
)
def test_other_spellings_give_the_same_spec(toy, old, new):
    clean = model(toy)
    assert model(edited(toy, old, new)) == clean


@pytest.mark.parametrize("name", ["null", "no", "1", "1.0", "010", "2024-01-01"])
def test_a_scenario_keeps_a_name_that_yaml_would_convert(toy, name):
    toy.write_text(TEXT.replace("H0", name))
    result = phase23.simulate(toy, name, check=True)
    assert list(result.scenarios) == [name] == [result.constraints[0].scenario]


def test_a_duration_takes_its_own_unit(toy):
    assert model(toy, {"trial.wait": "4 Months"}).trial.wait == pytest.approx(1 / 3)
    assert "time_unit" in error_of(toy, {"trial.wait": "4 months", "time_unit": None})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("  H1:", "\tH1:", ["line 8", "tab"]),
        ("[-2, 2]", "[-1,5, 2]", ["line 13", "decimal comma"]),
        ("[0, 3]", "[0,05,3]", ["decimal comma"]),
        ("[0, 3]", "[1,5,2,5]", ["decimal comma"]),
        ("efficacy: 1.65", "efficacy: 1,65", ["line 5", "decimal comma", "1,65"]),
        ("efficacy: 1.65", "efficacy: 1,650", ["decimal comma"]),
        ("trials: 4000", "trials: 4.000", ["without a point"]),
        ("trials: 4000", "trials: 1e12", ["at most 1,000,000,000"]),
        ("trials: 4000", "trials: ", ["simulation.trials", "nothing"]),
        ("n1: 40", "n1: 40.5", ["parameters.n1", "a whole number", "40.5"]),
        ("n1: 40", "n1: true", ["a whole number"]),
        ("n1: 40", "n1: 400", ["line 5", "must be smaller", "400"]),
        ("effect: 0.25", "effect: .nan", ["scenarios.H1.effect"]),
        ("H1: {effect: 0.25}", "H1: {}", ["line 8", "scenarios.H1.effect", "missing"]),
        ("name: Toy", "nmae: Toy", ["line 3", "unknown key", "'name'"]),
        ("name: Toy", "name: Toy\nname: Other", ["line 4", "repeated", "line 3"]),
        ("name: Toy", "name: Toy\nNAME: Other", ["line 4", "repeated"]),
        ("name: Toy", "name: !!python/name:os.getcwd ''", ["tag", "not allowed"]),
        ("format: 1", "format: 2", ["newer"]),
        ("design: toy", "design: thal", ["line 2", "'thall'"]),
        ("metric: reject", "metric: rejcet", ["line 10", "'reject'"]),
        ("scenarios: [H0]", "scenarios: [H00]", ["line 10", "'H0'"]),
        ("max: 0.05", "max: 5", ["constraints.0.max", "a probability"]),
        ("metric: power", "metric: reject", ["least_favorable", "`power`"]),
        ("n1: [5, 100]", "n2: [5, 100]", ["calibration.search.n2", "not a parameter"]),
        ("n1: [5, 100]", "n1: [100, 5]", ["low end"]),
        ("n1: [5, 100]", "n1: [0, 5]", ["at least 1"]),
        ("[0, 3]}", "[0, 3}", ["line 13", "not valid YAML"]),
    ],
)
def test_a_fault_is_named_with_its_place(toy, old, new, words):
    message = error_of(edited(toy, old, new))
    assert message.startswith("toy.yaml")
    assert [word for word in words if word not in message] == [], message


def test_all_errors_come_at_once_in_the_order_of_the_file(toy):
    text = TEXT.replace("name:", "nmae:").replace("n1: 40", "n1: x").replace("[H1]", "[H2]")
    toy.write_text(text.replace("metric: reject", "metric: size"))
    places = [line.split(":")[0] for line in error_of(toy).splitlines()]
    assert places == [f"toy.yaml, line {line}" for line in (3, 5, 10, 11)]


@pytest.mark.parametrize(
    "text",
    [
        "a: " + "[" * 100,
        "a: &a [*a]",
        "a0: &a0 [x, x]\n"
        + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}x]\n" for n in range(9)),
        TEXT + "#" * 3_000_000,
        TEXT.replace("{effect: 0}", f"{{grid: {{effect: {list(range(3000))}}}}}"),
    ],
    ids=["nesting", "cycle", "aliases", "size", "grid"],
)
def test_a_spec_past_a_limit_is_refused(toy, text):
    toy.write_text(text)
    assert "limit of" in error_of(toy)


def test_a_grid_makes_a_group_with_a_scenario_for_each_combination(toy):
    grid = {"grid": {"effect": [0.1, 0.2], "skewed": [False, True]}}
    spec = model(toy, {"scenarios.g": grid, "groups": {"all": ["H0", "g"]}})
    members = ["g[0.1,False]", "g[0.1,True]", "g[0.2,False]", "g[0.2,True]"]
    assert spec.groups == {"g": members, "all": ["H0", *members]}
    assert dict(spec.scenarios["g[0.2,True]"]) == {"effect": 0.2, "skewed": True, "drift": 0}


def test_set_replaces_a_mapping_whole_and_null_switches_a_key_off(toy):
    given = ["truth={effect: 1, skewed: yes}", "scenarios.H1={}", "calibration=null"]
    given += ["constraints.0.max=2.5%", "simulation.confidence=null", "scenarios.H0.skewed=null"]
    spec = model(toy, parse_settings(given))
    assert dict(spec.scenarios["H1"]) == {"effect": 1, "skewed": True, "drift": 0}
    assert dict(spec.scenarios["H0"]) == {"effect": 0, "skewed": False, "drift": 0}
    assert (spec.calibration, spec.simulation.confidence) == (None, None)
    assert spec.constraints[0].max == 0.025


@pytest.mark.parametrize("setting", ["n1", "parameters.n1.x=1", "constraints.5.max=1", "a..b=1"])
def test_a_bad_set_is_refused(toy, setting):
    run = command("validate", toy, "--set", setting)
    assert (run.exit_code, run.stderr[:12]) == (2, "Error: --set")


def test_a_searched_parameter_needs_no_value_until_it_is_simulated(toy):
    spec = phase23.load_spec(toy, {"parameters": None})
    assert phase23.calibrate(spec).met
    with pytest.raises(phase23.InputError, match="no value for n1, n, futility and efficacy"):
        phase23.simulate(spec)


def test_a_searched_list_item_may_be_null_but_not_past_the_end():
    assert phase23.load_spec("stallard_select", {"parameters.n": [None, 200]})._unset == ["n.0"]
    assert "end at 1" in error_of("group_sequential", {"parameters.timing": [0.5, 0.9]})
    spec = phase23.load_spec("stallard_select", {"calibration.search": {"n.2": [300, 400]}})
    with pytest.raises(phase23.InputError, match="count from 0"):
        phase23.calibrate(spec)


def test_one_bad_value_gives_one_error():
    assert len(error_of("group_sequential", {"trial.alpha": 0.6}).splitlines()) == 1


def test_the_schema_names_every_key_of_every_example():
    schema = json.loads(command("validate", "--schema").stdout)
    by_design = {one["if"]["properties"]["design"]["const"]: one["then"] for one in schema["allOf"]}
    for path in examples().values():
        spec = yaml.safe_load(path.read_text())
        keys = by_design[spec["design"]]["properties"]
        assert spec.keys() <= keys.keys()
        assert spec.get("trial", {}).keys() <= keys["trial"].get("properties", {}).keys()


def paths_in(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 2)):
            yield from paths_in(value[key], (*path, str(key)))


WORDS = st.sampled_from(["", "any", "grid", "null", "H0", "z", "family", "5%", "1 day", "é"])
NUMBERS = st.sampled_from([0, 1, -1, 2, 7, 0.5, 1e-300, 1e300, 10**30, True, None])
VALUES = st.recursive(
    WORDS | NUMBERS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@cache
def paths_of(name):
    return list(paths_in(yaml.safe_load(examples()[name].read_text())))[1:]


@pytest.mark.parametrize("name", examples())
@settings(max_examples=60)
@given(data=st.data())
def test_any_value_anywhere_gives_a_spec_or_a_clear_error(name, data):
    path = data.draw(st.sampled_from(paths_of(name)))
    overrides = {".".join(path): data.draw(NUMBERS | VALUES)}
    try:
        loaded = phase23.load_spec(name, overrides)
    except phase23.InputError as error:
        message = str(error)
    else:
        message = loaded.source
    assert message.startswith((name, "--set"))


@settings(max_examples=300)
@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=6) | st.text(max_size=4))
@example(0, len(TEXT), b"")
def test_any_damage_to_the_file_gives_a_spec_or_a_clear_error(toy, start, length, patch):
    patch = patch if isinstance(patch, bytes) else patch.encode()
    toy.write_bytes(TEXT.encode()[:start] + patch + TEXT.encode()[start + length :])
    run = command("validate", toy)
    assert run.exit_code in (0, 2), run.stderr
    assert "toy.yaml" in run.output
