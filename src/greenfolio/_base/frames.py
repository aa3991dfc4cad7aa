"""Making and copying frames cheaply.

The constructor of pandas is a large part of a call on a small market. The benchmark `shortcut`
shows what `frame_of` saves.
"""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Cells

try:
    from pandas.api.internals import create_dataframe_from_blocks  # type: ignore[import-not-found,unused-ignore]
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None  # type: ignore[assignment,unused-ignore]

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_FrameOrSeries = TypeVar("_FrameOrSeries", pd.DataFrame, "pd.Series[Any]")


def detached(table: _FrameOrSeries) -> _FrameOrSeries:
    """Copy a table so that the caller's later edits do not change the copy.

    With copy-on-write (pandas 3) the copy is shallow, so its data is protected only for as long as
    the copy itself is kept.
    """
    return table.copy(deep=not _COPIES_ON_WRITE)


def frame_of(columns: list[Cells], names: pd.Index[Any], index: pd.Index[Any]) -> pd.DataFrame:
    """Build a DataFrame from arrays, bypassing the pandas constructor where that is possible.

    Each column is of floats, of objects or of booleans, and keeps that dtype.
    """
    if create_dataframe_from_blocks is None:
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index)
    blocks = []
    for kind in {column.dtype.kind for column in columns}:
        places = [i for i, column in enumerate(columns) if column.dtype.kind == kind]
        blocks.append((np.array([columns[i] for i in places]), np.array(places, dtype=np.intp)))
    frame: pd.DataFrame = create_dataframe_from_blocks(blocks, index, names.view())
    return frame
