"""Each format's reader. A file's first bytes say which it is, whatever its name."""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from phase23.errors import InputError
from phase23.inputs.trial_data.formats import dataset_json, delimited, frames, readstat, workbook
from phase23.inputs.trial_data.sheet import ReadingOptions, Sheet

MAX_MEGABYTES = 4000
MAX_PIPED_MEGABYTES = 200

Reader = Callable[[Path, str, ReadingOptions], Sheet | list[Sheet]]

# What a file begins with, the name of its format, and its reader.
_FORMATS: Sequence[tuple[bytes, str, Reader]] = (
    (rb"PK\x03\x04", "an Excel workbook", workbook.read),
    (rb"HEADER RECORD\*{7}", "a SAS transport file", readstat.read_transport),
    (rb"\0{12}\xc2\xea\x81\x60", "a SAS data set", readstat.read_sas),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", "a Stata file", readstat.read_stata),
    (rb"\$FL[23]", "an SPSS file", readstat.read_spss),
    (rb"PAR1[\0-\x1f]", "a Parquet file", frames.read_parquet),
    (rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*\{)', "a Dataset-JSON file", dataset_json.read),
)
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an Excel 97 workbook, or has a password. Save it as xlsx or CSV",
    rb"\*\*COMPRESSED\*\*": "from SAS's PROC CPORT. Write it with the XPORT engine, or as CSV",
    rb"\x1f\x8b": "compressed. Unpack it, or if it is R's own, write it as CSV",
    rb"(?s).{0,200}SPSS PORT FILE": "an SPSS portable file (por). Save it as sav or CSV",
}


def read_sheets(data: Sequence[object], request: ReadingOptions) -> list[Sheet]:
    """From files' Paths and from data frames. A workbook may give several."""
    sheets = []
    for number, one in enumerate(data, 1):
        if not isinstance(one, Path):
            source = "the data frame" if len(data) == 1 else f"data frame {number}"
            sheets.append(frames.read_frame(one, source, request))
            continue
        try:
            with _regular_file(one) as path:
                sheets += _read_file(path, str(one), request)
        except OSError as error:
            raise InputError(f"{one}: cannot be read: {error.strerror}.") from None
    if request.sheet is not None:
        workbook.check_names(request.sheet, sheets)
    return sheets


def _read_file(path: Path, source: str, request: ReadingOptions) -> list[Sheet]:
    if path.stat().st_size > MAX_MEGABYTES * 2**20:
        raise InputError(f"{source}: the file is larger than the limit of {MAX_MEGABYTES:,} MB.")
    with path.open("rb") as file:
        start = file.read(400)
    if dataset_json.is_compressed(start):
        raise InputError(
            f"{source}: the file is compressed Dataset-JSON (dsjc). Unpack it, or export it as "
            "JSON or NDJSON."
        )
    for mark, kind in _UNREAD.items():
        if re.match(mark, start):
            raise InputError(f"{source}: the file is {kind}.")
    kind, read = next((one[1:] for one in _FORMATS if re.match(one[0], start)), ("", None))
    if read is None:
        return [delimited.read(path, source, request)]
    try:
        found = read(path, source, request)
        return [found] if isinstance(found, Sheet) else found
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{source} is {kind}, which needs the package {error.name}. "
            "Install it with: pip install 'phase23[files]'"
        ) from None
    except Exception as error:  # the libraries meet damage with errors of any type
        cause = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
        raise InputError(
            f"{source}: the file begins like {kind}, but is damaged or incomplete ({cause}). "
            "Export it again, or save it as CSV."
        ) from None


@contextmanager
def _regular_file(path: Path) -> Iterator[Path]:
    """A pipe can be read only once, so it is copied."""
    if path.is_file():
        yield path
        return
    with path.open("rb") as pipe, tempfile.TemporaryDirectory() as folder:
        content = pipe.read(MAX_PIPED_MEGABYTES * 2**20 + 1)
        if len(content) > MAX_PIPED_MEGABYTES * 2**20:
            raise InputError(f"{path}: a pipe may carry at most {MAX_PIPED_MEGABYTES} MB.")
        Path(folder, "data").write_bytes(content)
        del content
        yield Path(folder, "data")
