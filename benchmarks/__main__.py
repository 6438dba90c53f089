import platform
import re
from pathlib import Path

import joblib

from benchmarks import reference
from benchmarks.pages import DOCS, run_sections

SECTIONS = {"reference": reference}
PAGE = DOCS / "benchmarks.md"


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return named[1] if named else platform.machine()


def opening():
    return f"""\
# Benchmarks

`make bench` writes this page, and `make bench ONLY=reference` rewrites one section. Times are CPU
times on one core, with the kernels compiled, unless a row says otherwise. The two times of a ratio
come from the same run.

Machine: {processor()}, {joblib.cpu_count()} cores, {platform.system()}, \
Python {platform.python_version()}."""


def table(section):
    alignment = ["---"] + ["---:"] * (len(section.COLUMNS) - 1)
    lines = [f"| {' | '.join(cells)} |" for cells in (section.COLUMNS, alignment)]
    for cells in section.rows():
        lines.append(f"| {' | '.join(cells)} |")
        print(lines[-1], flush=True)
    return "\n".join(lines)


def write(name):
    """Rewrites one section of the page, and keeps the others."""
    section = SECTIONS[name]
    text = f"## {section.TITLE}\n\n{section.METHOD}\n\n{table(section)}"
    parts = re.split(r"<!-- (\w+) -->\n", PAGE.read_text(encoding="utf-8"))
    texts = dict(zip(parts[1::2], parts[2::2], strict=True)) | {name: text}
    kept = [f"<!-- {one} -->\n{texts[one].strip()}" for one in SECTIONS if one in texts]
    PAGE.write_text("\n\n".join([opening(), *kept]) + "\n", encoding="utf-8")
    return []


if __name__ == "__main__":
    run_sections(SECTIONS, write)
