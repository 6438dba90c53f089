"""The software that the numbers depend on."""

import hashlib
import platform
import re
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from phase23.version import __version__


@cache
def versions() -> dict[str, str]:
    """`source` tells apart two checkouts that carry the same version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    own = {"phase23": __version__, "source": digest.hexdigest()[:12]}
    return own | {"python": platform.python_version()} | libraries


@cache
def processor() -> str:
    """Compiled kernels may round differently on another."""
    with suppress(OSError):
        if named := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return named[1]
    return platform.processor() or platform.machine()


def changed_versions(
    first: dict[str, str], second: dict[str, str]
) -> dict[str, tuple[str | None, str | None]]:
    pairs = {name: (first.get(name), second.get(name)) for name in second | first}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
