"""The readers of a user's own means and risk models, for the command line."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from greenfolio._base.messages import InputError, about, listing
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.table import Table
from greenfolio._files.dated_rows import date_column
from greenfolio._files.load import read_table
from greenfolio._files.read_series import read_all
from greenfolio._files.series_values import Wanted
from greenfolio._mandate.table_terms import FactorModel

_PARTS = ("exposures", "factor_covariance", "specific_variance")


def read_mean(path: str, **options: Unpack[FileOptions]) -> pd.Series[float] | pd.DataFrame:
    """Read expected returns: a ticker and an annual return per row, or a table by date.

    A table by date may have any layout that returns can have.
    """
    table = read_table(path, options, "returns")
    if len(table.header) != 2 or date_column(table) is not None:
        return read_all(path, Wanted("returns"), options)
    return _labelled(table).iloc[:, 0]


def read_covariance(path: str, **options: Unpack[FileOptions]) -> Any:
    """Read a covariance matrix from a file, or a factor model from a folder of its three parts.

    A folder whose entries are named by date gives a dict of matrices or factor models by date.
    """
    if not os.path.isdir(path):
        table = read_table(path, options, "covariance")
        if len(table.rows) > len(table.header) and date_column(table) is not None:
            raise InputError(
                f"{path} holds covariances by date. Give a folder with one matrix for each date, "
                "named as in 2024-01-31.csv."
            )
        return _labelled(table)
    entries = {each.name.partition(".")[0]: str(each) for each in sorted(Path(path).iterdir())}
    entries.pop("", None)  # hidden files
    if entries.keys() >= set(_PARTS):
        parts: Any = [
            _labelled(read_table(entries[name], options, "covariance")) for name in _PARTS
        ]
        with about(path):
            return FactorModel(*parts)
    if not entries or not all(re.fullmatch(r"\d{4}-\d\d-\d\d", name) for name in entries):
        raise InputError(
            f"The folder {path} must hold the files {listing(_PARTS)}; or else files or folders "
            "that are each named by a date, such as 2024-01-31."
        )
    return {day: read_covariance(each, **options) for day, each in entries.items()}


def _labelled(table: Table) -> pd.DataFrame:
    """Return the table as a frame of numbers, indexed by its first column."""
    columns = [table.fractions(column)[0] for column in range(1, len(table.header))]
    return pd.DataFrame(columns, table.header[1:], table.texts(0)).T
