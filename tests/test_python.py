"""phase23 from Python: the verbs' own examples, and results in a notebook."""

import doctest
import inspect
import io
import sys

import pandas
import pytest

import phase23
from phase23.output.documents import render

VERBS = (
    "load_spec",
    "simulate",
    "calibrate",
    "analyze",
    "elicit",
    "load_result",
    "report",
    "verify",
)
DOCUMENTED = [
    *(getattr(phase23, name) for name in VERBS),
    phase23.Result.to_frame,
    phase23.Result.figures,
]


@pytest.mark.parametrize("function", DOCUMENTED, ids=lambda function: function.__name__)
def test_it_documents_each_argument_and_its_example_runs(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(function)
    arguments = set(inspect.signature(function).parameters) - {"self"}
    assert {name for name in arguments if f"\n    {name}: " not in text} == set()
    example = doctest.DocTestParser().get_doctest(text, {"phase23": phase23}, "example", None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert (failed, attempted > 0) == (0, True)


def test_the_frame_is_the_csv_file_and_a_stored_result_is_the_same(toy):
    result = phase23.simulate(toy, trials=50, jobs=1, out="out")
    expected = pandas.read_csv(io.StringIO(render(result, "csv")))
    pandas.testing.assert_frame_equal(result.to_frame(), expected)
    assert phase23.load_result("out") == result


def test_without_pandas_the_error_says_what_to_install(toy, monkeypatch):
    result = phase23.simulate(toy, method="exact")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(phase23.InputError, match="pip install pandas"):
        result.to_frame()


def test_a_notebook_gets_tables_and_pictures_with_names_as_text(toy):
    result = phase23.simulate(phase23.load_spec(toy, {"name": "<script>"}), method="exact")
    shown = result._repr_html_()
    assert "&lt;script&gt;" in shown
    assert f">{result.scenarios['H1'].metrics['power'].value:.4f}</td>" in shown
    assert result.figures()["Sample size"]._repr_png_().startswith(b"\x89PNG")
    analysis = phase23.analyze("simon_two_stage", {"value": [0] * 21})
    assert "Decision: futility" in analysis._repr_html_()
