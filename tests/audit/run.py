"""Running the checks on drawn trials."""

import phase23
from tests.audit.checks import CHECKS, Finding, Measured


def audit(choices, number, effort, checks=CHECKS):
    """The findings of one trial. Its number is its seed."""
    for name in checks:
        try:
            yield from CHECKS[name](choices, 1_000_000 * number, effort)
        except phase23.Phase23Error as error:
            yield Finding("refusal", f"{name}: {error}", Measured(1, holds=False))
