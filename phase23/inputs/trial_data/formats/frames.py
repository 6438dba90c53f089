"""Data frames of pandas, Polars and Arrow, mappings of columns, and Parquet files."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from phase23.errors import InputError
from phase23.inputs.trial_data.sheet import Cells, ReadingOptions, Sheet, Texts, check_rows

MAX_MEGABYTES = 1000  # of the columns that are needed from a Parquet file, unpacked


def read_frame(frame: Any, source: str, request: ReadingOptions) -> Sheet:
    index = getattr(getattr(frame, "index", None), "names", ())  # pandas may keep the id there
    if hasattr(frame, "columns") and (levels := [one for one in index if one and one not in frame]):
        frame = frame.reset_index(levels)
    if hasattr(frame, "column_names"):
        columns = list(zip(frame.column_names, frame.columns, strict=True))
    elif isinstance(frame, Mapping) or (hasattr(frame, "items") and hasattr(frame, "columns")):
        columns = list(frame.items())
    elif hasattr(frame, "get_columns"):
        columns = [(column.name, column) for column in frame.get_columns()]
    else:
        raise InputError(
            "`data` must be the path of a file, a data frame (pandas, Polars or Arrow), a "
            f"mapping from headers to columns, or a list of these. Found: {type(frame).__name__}"
        )
    lengths = {
        len(column) if isinstance(column, Sized) and not isinstance(column, str) else None
        for _, column in columns
    }
    if len(lengths) != 1 or (count := lengths.pop()) is None:
        raise InputError("`data` must have columns of one length, with an item for each patient.")
    check_rows(count, source)
    headers = [str(name).strip() for name, _ in columns]
    needed = ((headers[at], columns[at][1]) for at in request.places(headers))
    return _sheet(source, headers, needed, count, request)


def read_parquet(path: Path, source: str, request: ReadingOptions) -> Sheet:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        headers, about = file.schema_arrow.names, file.metadata
        check_rows(about.num_rows, source)
        names = [headers[at] for at in request.places(headers)]
        groups = map(about.row_group, range(about.num_row_groups))
        chunks = (group.column(at) for group in groups for at in range(about.num_columns))
        size = sum(one.total_uncompressed_size for one in chunks if one.path_in_schema in names)
        if size > MAX_MEGABYTES * 2**20:
            raise InputError(f"{source}: the columns unpack to over {MAX_MEGABYTES:,} MB.")
        needed = ((name, file.read([name], use_threads=False).column(0)) for name in names)
        return _sheet(source, headers, needed, about.num_rows, request)


def _sheet(
    source: str,
    headers: Sequence[str],
    columns: Iterable[tuple[str, Any]],
    count: int,
    request: ReadingOptions,
) -> Sheet:
    lines, held = np.arange(1, count + 1), []
    for header, column in columns:
        items, texts = _items(column), Texts()
        if len(items) != count:
            raise InputError(f"{source}: {header} has {len(items):,} of the {count:,} rows.")
        texts.gather(map(request.text, items))
        cells = Cells(header, texts.done(), lines, source)
        held.append(cells.in_days() if any(isinstance(one, timedelta) for one in items) else cells)
    return Sheet(source, headers, held, lines)


def _items(column: Any) -> list[Any]:
    kind = str(getattr(column, "dtype", None) or getattr(column, "type", "")).lower()
    if isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        column = column.astype(f"{column.dtype.kind}8[us]")  # nanoseconds would become integers
    methods = (getattr(column, name, None) for name in ("to_pylist", "to_list", "tolist"))
    items = next(filter(None, methods), lambda: list(column))()
    if kind in ("float32", "float"):  # Arrow's `float` has 32 bits. Their 0.1 should read as 0.1.
        return [np.float32(item) if isinstance(item, float) else item for item in items]
    return items
