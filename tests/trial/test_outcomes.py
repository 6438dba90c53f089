"""A search that asks for some metrics gets just what a run gets."""

import numpy as np
import pytest

import phase23


@pytest.mark.parametrize("example", ["tailor", "lack_of_benefit", "two_in_one"])
def test_each_metric_alone_is_as_among_all(example):
    design = phase23.load_spec(example)._design
    truth = list(design.spec.scenarios.values())[-1]
    records = design.record(truth, 100, np.random.default_rng(1), {})
    everything = design.decide(records, truth)
    for name, values in everything.items():
        np.testing.assert_equal(design.decide_some(records, truth, [name])[name], values)
    assert len(design.decide_some(records, truth, ["reject"])) < len(everything)
