"""What every result can do: print itself, show itself in a notebook, and write a workbook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from greenfolio._assessment.assessment import Assessment, Sources, with_names
from greenfolio._base.disk import PathLike, check_writable, replacing
from greenfolio._base.frames import ROWS_SHOWN, Display
from greenfolio._base.messages import InputError, merged
from greenfolio._report.sections import Listing, Section, write_workbook

Tables = dict[str, Any]

#: In these tables the columns are named after tickers or strategies, so each table is mapped to the
#: figure whose number format all its columns take.
_ALL_AS = {"returns": "percent", "weights": "weight", "covariance": "covariance"}


class _Result:
    #: The weights that the result is about, which also name the companies in a workbook.
    _assessment: Assessment | None = None
    #: The files that it was made from, and the warnings that it was made with.
    _sources = Sources()
    #: The name of its table that has a row for each ticker.
    _by_ticker = ""

    def _tables(self, out_of_sample: bool) -> Tables:
        """The tables by name, the main one first. Figures `out_of_sample` take more solves."""
        raise NotImplementedError

    def _formats(self, name: str) -> Mapping[str, str]:
        """For the columns of this table whose names mislead, the figure whose format they take."""
        return {}

    def _view(self, most: int | None) -> Display:
        """The display, with long tables cut to `most` rows."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._view(ROWS_SHOWN).text()

    def _repr_html_(self) -> str:
        return self._view(ROWS_SHOWN).html()

    def to_excel(self, path: PathLike) -> Path:
        """Write this result's tables to a workbook, a sheet for each, with number formats.

        Parameters
        ----------
        path : path
            Ends in `.xlsx`. An earlier file is replaced only by a complete one.

        Returns
        -------
        Path
            The file that was written.

        Raises
        ------
        InputError
            If the path does not end in `.xlsx`, or cannot be written.
        """
        if Path(path).suffix.lower() != ".xlsx":
            raise InputError(
                f"to_excel writes a workbook, so end the path in .xlsx; {path} does not."
            )
        check_writable(path, self._sources.paths)
        return write_tables(path, tables_of(self), self)


def view_of(result: _Result, most: int | None) -> Display:
    return result._view(most)


def tables_of(result: _Result, out_of_sample: bool = True) -> Tables:
    return {name: each for name, each in result._tables(out_of_sample).items() if each is not None}


def write_tables(path: PathLike, tables: Tables, result: _Result | None = None) -> Path:
    """Write a workbook with a sheet for each table.

    The `result` that the tables come from supplies company names, number formats and warnings.
    """
    result = _Result() if result is None else result
    listings, fund = list(_listings(tables, result)), result._assessment
    if fund is not None and (notices := result._sources.notices):
        companies = fund.companies()
        texts = pd.Index([each.told(companies) for each in merged(notices)], name="warning")
        listings.append(Listing("warnings", pd.DataFrame(index=texts)))
    with replacing(path) as draft:
        write_workbook(draft, "", [Section("", listings=listings)])
    return Path(path)


def _listings(tables: Tables, result: _Result) -> Iterator[Listing]:
    fund = result._assessment
    for name, table in tables.items():
        frame, is_by_ticker = pd.DataFrame(table), name == result._by_ticker
        if is_by_ticker and fund is not None:
            frame = with_names(frame, fund.snapshot)
        all_as = "" if is_by_ticker else _ALL_AS.get(name, "")
        yield Listing(
            name, frame, table.ndim == 1, shown_as=dict(result._formats(name)), all_as=all_as
        )
        if name == "weights" and not is_by_ticker and fund is not None:
            names = with_names(pd.DataFrame(index=frame.columns.rename("ticker")), fund.snapshot)
            yield from [Listing("companies", names)] * ("name" in names)
