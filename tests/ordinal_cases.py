"""Trials with one endpoint, "y", on a scale of levels."""

from tests.seamless_cases import spec

STROKE = [0.08, 0.12, 0.13, 0.17, 0.22, 0.1, 0.18]


def graded(control, effects, looks, endpoint=None, test=None, truth=None, **trial):
    """`effects` are those of H1, by arm."""
    keys = {"type": "ordinal", "levels": len(control)} | (endpoint or {})
    scenarios = {"H0": {}, "H1": {"experimental": {"y": effects}}}
    truth = {"control": {"y": control}} | (truth or {})
    return spec(len(effects), {"y": keys}, looks, scenarios, test, truth, **trial)


def sized(control, ratio, endpoint=None, **trial):
    """One test, with a power of 0.9 in H1."""
    return graded(control, [ratio], {"final": {}}, endpoint, beta=0.1, sized_for="H1", **trial)
