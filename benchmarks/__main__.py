import os
import platform
import re
from pathlib import Path

from benchmarks import (
    calculations,
    calibrations,
    cores,
    endpoints,
    large,
    peers,
    reference,
    rules,
    trials,
    verbs,
)
from benchmarks.pages import DOCS, run_sections

SECTIONS = {
    "trials": trials,
    "calculations": calculations,
    "endpoints": endpoints,
    "rules": rules,
    "reference": reference,
    "verbs": verbs,
    "calibrations": calibrations,
    "large": large,
    "cores": cores,
}
BESIDE_PEERS = (trials, calculations, endpoints)
PAGE = DOCS / "benchmarks.md"


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return named[1] if named else platform.machine()


def opening():
    names = ", ".join(f"`{name}`" for name in SECTIONS)
    return f"""\
# Benchmarks

`make bench` writes this page, and `make bench ONLY=trials` rewrites one section. The sections are
{names}.
The first three need `Rscript` on the PATH, with rpact, gsDesign and mnormt, as from conda-forge.

Times are CPU times on one core, with the kernels compiled, unless it says otherwise. The two times
of a ratio come from the same run.

Machine: {processor()}, {os.cpu_count()} cores, {platform.system()}, \
Python {platform.python_version()}."""


def table(section):
    columns = section.columns()
    alignment = ["---"] + ["---:"] * (len(columns) - 1)
    lines = [f"| {' | '.join(cells)} |" for cells in (columns, alignment)]
    for cells in section.rows():
        lines.append(f"| {' | '.join(cells)} |")
        print(lines[-1], flush=True)
    return "\n".join(lines)


def write(name):
    """Rewrites one section of the page, and keeps the others. Gives what could not be done."""
    section = SECTIONS[name]
    if section in BESIDE_PEERS and not peers.is_installed():
        return [f"{name} was left as it is: it needs R with {', '.join(peers.PACKAGES)}"]
    text = f"## {section.TITLE}\n\n{section.METHOD}\n\n{table(section)}"
    parts = re.split(r"<!-- (\w+) -->\n", PAGE.read_text(encoding="utf-8"))
    texts = dict(zip(parts[1::2], parts[2::2], strict=True)) | {name: text}
    kept = [f"<!-- {one} -->\n{texts[one].strip()}" for one in SECTIONS if one in texts]
    PAGE.write_text("\n\n".join([opening(), *kept]) + "\n", encoding="utf-8")
    return []


if __name__ == "__main__":
    # A waiting BLAS thread would count as work, here and in R. Nothing has loaded numpy yet.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Commands start as they do once installed, from Python's compiled modules.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    run_sections(SECTIONS, write)
