"""A Table from a Parquet file."""

from __future__ import annotations

import io
import json
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.disk import (
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_ROWS,
    check_cells,
    check_count,
    check_size,
    check_text,
)
from greenfolio._base.frames import CARRIED, QUOTED, SPARSE
from greenfolio._base.messages import GreenfolioError, InputError
from greenfolio._files.cells.grid import FileOptions, taken
from greenfolio._files.cells.table import Table
from greenfolio._parsing.prices import closes_of


def parquet_table(data: bytes, name: str, options: FileOptions) -> Table:
    import pyarrow.parquet as parquet

    try:
        about = parquet.read_metadata(io.BytesIO(data))
        check_cells(about.num_rows * about.num_columns, name)
        check_count(about.num_rows, MOST_ROWS, "rows", name)
        check_count(about.num_columns, MOST_COLUMNS, "columns", name)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(size, MOST_BYTES, name)
        # Read text as dictionaries, so that a repeated value is not copied for every row.
        texts = [each.path for each in about.schema if each.physical_type == "BYTE_ARRAY"]
        lists = [i for i, each in enumerate(about.schema) if each.max_repetition_level]
        groups = map(about.row_group, range(about.num_row_groups))
        check_text(name, cells=sum(group.column(i).num_values for group in groups for i in lists))
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts)
        attrs = json.loads((about.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except GreenfolioError:
        raise
    except Exception as error:  # a damaged file can raise many types of error
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from error
    if frame.empty:
        raise InputError(f"{name} is empty. Export or download it again.")
    marks = {key: attrs[key] for key in (CARRIED, SPARSE, QUOTED) if key in attrs}
    if frame.columns.nlevels > 1:
        frame = closes_of(frame)
    if frame.index.dtype.kind != "i" or frame.index.name is not None:
        unnamed = [level or "" for level in frame.index.names]
        frame = frame.reset_index(names=unnamed, allow_duplicates=True)
    columns = [_stored(frame.iloc[:, i], name) for i in range(frame.shape[1])]
    header, rows = list(map(str, frame.columns)), np.arange(1, len(frame) + 1)
    return Table(name, header, columns, rows, options, "Parquet", marks=marks)


def _stored(column: pd.Series[Any], name: str) -> Any:
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype == object:  # such cells may be lists, which cannot be factorized
        column = column.map(str, na_action="ignore")
    codes, distinct = pd.factorize(column)
    check_text(name, rows=len(distinct))
    return taken([*map(str, distinct), ""], codes)
