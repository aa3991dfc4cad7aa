"""Converts a frame's cells to floats. Text or infinity raises an error that names the cell."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError


def float_block(frame: pd.DataFrame, what: str, finite: bool = True) -> Floats:
    """The cells with one row per column of `frame`. It may be a view: never write to it."""
    cells = frame.to_numpy()
    if cells.dtype.kind in "fiu":
        block = np.asarray(cells.T, dtype=float)
    else:
        columns = [float_column(frame.iloc[:, i], what) for i in range(frame.shape[1])]
        block = np.array(columns).reshape(frame.shape[::-1])
    if finite:
        refuse_infinity(block, frame.columns, frame.index, what)
    return block


def refuse_infinity(block: Floats, columns: Any, rows: Any, what: str) -> None:
    if np.isinf(block).any():
        column, row = np.argwhere(np.isinf(block))[0]
        raise InputError(
            f"Infinity in {what}, for {columns[column]} at {label_text(rows[row])}; a price of 0 "
            "is the usual cause. Correct the cell, or leave it empty."
        )


def float_column(column: pd.Series[Any], what: str) -> Floats:
    if column.dtype.kind in "fiu":
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    numbers = np.full(len(column), np.nan)
    for i, (cell, missing) in enumerate(zip(column.tolist(), column.isna(), strict=True)):
        if not missing:
            number = as_float(cell)
            if number is None:
                raise InputError(
                    f"{cell!r} in {what}, for {column.name} at {label_text(column.index[i])}, is "
                    "text or otherwise not a number. Correct the cell or drop the column; "
                    "greenfolio's read_* functions understand signs such as % and $."
                )
            numbers[i] = number
    return numbers


def as_float(cell: Any) -> float | None:
    if isinstance(cell, (bool, np.bool_)):
        return None
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None


def label_text(label: Any) -> str:
    return str(label.date() if isinstance(label, pd.Timestamp) else label)
