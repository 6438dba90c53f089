from benchmarks.pages import rewrite
from tests.validation.section import Section

OPENING = """
# Validation

`make validate` writes this page; `make validate ONLY=thall` rewrites one section. It sets each
printed table beside ours and gives the reason for each difference. Numbers in brackets are Monte
Carlo standard errors. "Within Monte Carlo error" means within four standard errors of the
difference. The reference values from other software, with their origins, are in `tests/data/`.
"""


def run(module):
    section = Section()
    module.write(section)
    return "\n\n".join(section.blocks), section.failures


if __name__ == "__main__":
    rewrite("validation.md", "tests.validation", OPENING, run)
