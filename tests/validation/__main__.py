from benchmarks.pages import DOCS, run_sections, sections_of
from tests.validation.section import FAILED, KNOWN, PASSED, Section

SECTIONS = sections_of("tests.validation")
PAGES = DOCS / "validation"
OPENING = """\
# Validation

Each page sets published or separately computed values beside ours, and gives the reason for each
difference. `make validate` writes them all, and `make validate ONLY=thall` rewrites one.

Numbers in brackets are Monte Carlo standard errors. "Within Monte Carlo error" means within four
standard errors of the difference. The values from other software, with their origins, are in
`tests/data/`.
"""


def write(name):
    section = Section()
    SECTIONS[name].write(section)
    text = "\n\n".join([f"# {SECTIONS[name].TITLE}", *section.blocks])
    print(text, flush=True)
    (PAGES / f"{name}.md").write_text(text + "\n", encoding="utf-8")
    write_summary()
    return section.failures


def write_summary():
    rows = []
    for name, module in SECTIONS.items():
        if (path := PAGES / f"{name}.md").exists():
            text = path.read_text(encoding="utf-8")
            passed, *others = (text.count(f"\n{one}: ") for one in (PASSED, FAILED, KNOWN))
            link, subject = f"[{module.TITLE}](validation/{name}.md)", module.__doc__.split("\n")[0]
            rows.append(f"| {link} | {subject} | {passed} of {passed + sum(others)} |")
    header = ["| Page | What it checks | Checks passed |", "| --- | --- | ---: |"]
    (DOCS / "validation.md").write_text("\n".join([OPENING, *header, *rows, ""]), encoding="utf-8")


if __name__ == "__main__":
    run_sections(SECTIONS, write)
