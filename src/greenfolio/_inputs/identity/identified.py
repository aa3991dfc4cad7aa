"""Which part of a table names its assets. Scores and holdings share this rule."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from greenfolio._base.text import ticker_key
from greenfolio._inputs.identity.assets import Assets
from greenfolio._parsing import labels
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import Codes, code_kind, codes_by_row


def identifier_column(
    table: pd.DataFrame, header: list[Any], what: str, assets: Assets | None = None
) -> int | None:
    """The position of the column of identifiers; None if they are in the index.

    The readers put them in the index. If no column's name settles it, the column that matches the
    most `assets` is chosen.
    """
    index = table.index
    if index.name is not None and names.word(index.name) in names.TICKER:
        return None
    if index.dtype.kind not in "iu" or index.name is not None:
        return names.find(header, (*names.PLAIN_TICKER, "tic"))
    named = names.find(header, names.TICKER)
    if named is not None or not any(dtype.kind in "OU" for dtype in table.dtypes):
        return named
    options: dict[int | None, Any] = {
        None: index,
        **{i: table.iloc[:, i] for i, t in enumerate(table.dtypes) if t.kind in "OU"},
    }
    shared = {at: assets.named(cells).sum() if assets else 0 for at, cells in options.items()}
    if max(shared.values()) or len(header) == 1:
        return max(shared, key=shared.__getitem__)
    return labels.ticker_column(header, lambda i: table.iloc[:, i].tolist(), what)


def table_codes(labels: list[Any], table: pd.DataFrame | None) -> list[Codes]:
    """The ISIN, SEDOL and CUSIP of each row, taken from its label or from any column."""
    columns: list[tuple[Any, Sequence[Any]]] = [("", labels)]
    if table is not None:
        columns += [
            (name, column.tolist())
            for name, column in table.items()
            if column.dtype.kind in "OU" or code_kind(name, ())
        ]
        columns.append((table.index.name, table.index.tolist()))
    return codes_by_row(columns, len(labels))


class Identified:
    """Rows, each named by a ticker and perhaps by codes among its `columns`."""

    def __init__(self, tickers: list[Any], columns: pd.DataFrame | None) -> None:
        self.tickers, self.columns = tickers, columns
        self.keys = list(map(ticker_key, tickers))

    @cached_property
    def codes(self) -> list[Codes]:
        return table_codes(self.tickers, self.columns)
