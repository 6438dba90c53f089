"""What the tests share."""

import json
import math
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

import phase23
from phase23.cli import commands

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
# Standard errors that a Monte Carlo check allows: a sound one fails once in 16,000.
SIGMAS = 4


def cases(name):
    """The cases of a file of reference values in tests/data. Each file states its origin."""
    return json.loads((DATA / f"{name}.json").read_text())["cases"]


def design(example, overrides=None):
    """The design object of a bundled example, for tests below the public verbs."""
    return phase23.load_spec(example, overrides)._design


def refusal(example, overrides):
    """The message with which a changed example is refused."""
    with pytest.raises(phase23.InputError) as caught:
        phase23.load_spec(example, overrides)
    return str(caught.value)


def command(*arguments):
    """Run the command line in this process. It has `exit_code`, `stdout` and `stderr`."""
    return CliRunner().invoke(commands.phase23, [str(one) for one in arguments])


def agrees(estimate, expected, expected_se=0.0):
    """Whether a simulated estimate lies within Monte Carlo error of an expected value."""
    se = estimate.se or (estimate.high - estimate.low) / SIGMAS  # a rate of 0 or 1
    return abs(estimate.value - expected) <= SIGMAS * math.hypot(se, expected_se) + 1e-9


def wait_for(condition):
    """Its first value that is true. The limit is only there so that a fault cannot hang a test."""
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found
