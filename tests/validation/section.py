"""One page of docs/validation/, and the checks behind it."""

from phase23.output.cells import with_error
from phase23.output.formats import markdown_table

PASSED, FAILED, KNOWN = "Passed", "**FAILED**", "**Known to fail**"


class Section:
    def __init__(self):
        self.blocks = []
        self.failures = []

    def text(self, paragraph):
        self.blocks.append(paragraph)

    def table(self, table):
        self.blocks.append(markdown_table(table))

    def check(self, passed, claim):
        """State a claim with its verdict. One that fails makes `make validate` fail."""
        self.blocks.append(f"{PASSED if passed else FAILED}: {claim}")
        if not passed:
            self.failures.append(claim)

    def known_failure(self, passed, claim):
        """A claim that should hold and does not. Once it does, it must become a `check`."""
        if passed:
            self.check(False, f"this is listed as known to fail, and holds: {claim}")
        else:
            self.blocks.append(f"{KNOWN}: {claim}")


def with_se(estimate, decimals=3):
    return with_error(estimate, decimals)
