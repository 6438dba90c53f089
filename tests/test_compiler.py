"""The kernel cache. A new import of a small package stands for a new run."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from phase23.compiler import cache, kernels
from tests.support import ROOT

SOURCES = {
    "__init__": "",
    "constants": "FACTOR = 2.0\nOFFSET = 0.0\nWEIGHTS = (1.0, 0.0)\nFIELDS = 'used unused'",
    "callee": """
from phase23.compiler.kernels import kernel
from small.constants import FACTOR

@kernel(inline=True, borrow=True)
def scaled(x):
    return FACTOR * x
""",
    "caller": """
from phase23.compiler.kernels import kernel
from small import constants
from small.callee import scaled
from small.constants import WEIGHTS

@kernel(reorder=True)
def total(pair):
    return WEIGHTS[0] * scaled(pair.used) + constants.OFFSET
""",
    "main": """
from collections import namedtuple
from numba.core.event import install_recorder
from small.caller import total
from small.constants import FIELDS

Pair = namedtuple("Pair", FIELDS)
with install_recorder("numba:compile") as compiles:
    value = total(Pair(3.0, 5.0))
loaded = not compiles.buffer
""",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "small"]:
        del sys.modules[name]
    remembered = cache.cache_root, cache._sources
    for function in (*remembered, kernels._warn_unsaved, kernels._announce):
        function.cache_clear()


def run():
    """The kernel's value, and whether its code came from the cache."""
    forget()
    main = importlib.import_module("small.main")
    return main.value, main.loaded


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "small").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "small" / f"{name}.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    yield tmp_path / "phase23-kernels"
    monkeypatch.undo()
    forget()
    numba.config.reload_config()


def cached_files(folder):
    return list(folder.rglob("*.nb[ic]"))


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: content[::-1],
    "one bit": lambda content: content[:200] + bytes([content[200] ^ 1]) + content[201:],
}


def test_damaged_files_are_compiled_and_written_again(folder):
    assert run() == (6, False)
    for kind, damage in DAMAGE.items():
        for path in cached_files(folder):
            path.write_bytes(damage(path.read_bytes()))
        assert [run(), run()] == [(6, False), (6, True)], kind


@pytest.mark.parametrize(
    ("module", "old", "new", "value"),
    [
        ("constants", "FACTOR = 2.0", "FACTOR = 4.0", 12),
        ("constants", "OFFSET = 0.0", "OFFSET = 1.0", 7),
        ("constants", "(1.0, 0.0)", "(3.0, 0.0)", 18),
        ("constants", "used unused", "unused used", 10),
        ("callee", "FACTOR * x", "FACTOR + x", 5),
    ],
)
def test_a_change_in_another_module_is_noticed(module, old, new, value):
    assert run() == (6, False)
    Path(f"small/{module}.py").write_text(SOURCES[module].replace(old, new))
    assert run() == (value, False)


def test_another_release_compiles_anew_and_says_why(monkeypatch, caplog):
    run()
    caplog.clear()
    monkeypatch.setattr(cache, "__version__", "99")
    with caplog.at_level("INFO", "phase23"):
        assert [run(), run()] == [(6, False), (6, True)]
    assert caplog.text.count("Compiling") == 1


def test_a_file_that_no_kernel_imports_can_change_freely():
    run()
    Path("small/unused.py").write_text("FACTOR = 3.0")
    assert run() == (6, True)


def test_another_process_shares_the_files_and_another_processor_does_not():
    def elsewhere(**settings):
        script = "from small.main import value, loaded; print(value, loaded)"
        environment = os.environ | {"PYTHONPATH": str(ROOT)} | settings
        return subprocess.check_output([sys.executable, "-Bc", script], env=environment).split()

    run()
    assert elsewhere() == [b"6.0", b"True"]
    assert elsewhere(NUMBA_CPU_NAME="generic") == [b"6.0", b"False"]
    assert run() == (6, True)


def test_a_full_disk_leaves_the_run_uncached_and_says_so_once(folder, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert run() == (6, False)
    assert caplog.text.count("No space left on device") == 1
    assert cached_files(folder) == []


def test_with_no_folder_to_write_each_run_compiles(folder, monkeypatch, caplog):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(cache, "_make_writable", refuse)
    with caplog.at_level("INFO", "phase23"):
        assert [run(), run()] == [(6, False), (6, False)]
    assert "No cache folder can be written" in caplog.text
    assert cached_files(Path()) == []


def test_paths_are_short(folder):
    """Windows allows 260 characters, of which the place of the installation may take half."""
    run()
    assert max(len(str(path.relative_to(folder))) for path in cached_files(folder)) < 100
