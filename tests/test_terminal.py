"""Output under the encodings of Windows, and of old terminals."""

import errno
import io
import sys

import pytest

from phase23.cli.terminal import emit, log, terminal

TEXT = "δ ≤ 0.2 for Δλ, Zoë"


def written(monkeypatch, encoding, is_terminal):
    class Device(io.BytesIO):
        def isatty(self):
            return is_terminal

    devices = Device(), Device()
    for name, device in zip(("stdout", "stderr"), devices, strict=True):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(device, encoding, "backslashreplace"))
    with terminal():
        emit(TEXT)
        log.info(TEXT)
    return {device.getvalue().strip() for device in devices}


def test_redirected_output_is_utf8_whatever_the_code_page(monkeypatch):
    assert written(monkeypatch, "cp1252", is_terminal=False) == {TEXT.encode()}


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Zoë"), ("ascii", "Zoe")])
def test_a_terminal_gets_in_letters_what_it_cannot_show(monkeypatch, encoding, name):
    spelt = f"delta <= 0.2 for Deltalambda, {name}"
    assert written(monkeypatch, encoding, is_terminal=True) == {spelt.encode(encoding)}


def test_a_closed_pipe_is_known_by_its_windows_error(monkeypatch):
    class Closed(io.StringIO):
        def flush(self):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    with pytest.raises(BrokenPipeError):
        emit(TEXT)
