"""The reader of a fund's history: a folder with one holdings file for each date, or one table."""

from __future__ import annotations

import datetime as dt
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from greenfolio._base.disk import PathLike
from greenfolio._base.frames import READING, Reading, record_notices
from greenfolio._base.messages import Gathering, InputError, about, warn
from greenfolio._files.accounts import keep_account
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.source import sources_of
from greenfolio._files.cells.table import Table
from greenfolio._files.load import read_table
from greenfolio._files.positions import stated_date
from greenfolio._files.read_holdings import holdings_in
from greenfolio._files.read_index import read_dated_index
from greenfolio._mandate.money import Money

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)(?:\2(\d\d))?(?!\d)")


def read_dated_holdings(
    path: PathLike,
    column: str | None,
    units: str | None,
    money: Money,
    account: str | None = None,
    **options: Unpack[FileOptions],
) -> Any:
    """Read holdings by date: a dict by date from a folder, or a long or wide table from a file."""
    path = os.path.expanduser(path)
    if os.path.isdir(path):
        return _of_folder(path, column, units, money, account, options)
    with Gathering() as given:
        table = read_dated_index(path, column, money, account, **options)
    if table is None:
        raise InputError(
            f"{path} holds one list of holdings. A replay needs them by date: give a folder of "
            "such files, or a table with a column of dates. For one date, use an audit."
        )
    table.attrs.setdefault(READING, Reading(file=path))
    record_notices(table, given.notices)
    return table


def _of_folder(
    folder: str,
    column: str | None,
    units: str | None,
    money: Money,
    account: str | None,
    options: FileOptions,
) -> dict[dt.date, pd.DataFrame]:
    by_date: dict[dt.date, pd.DataFrame] = {}
    for path in sources_of(folder, "holdings"):
        with Gathering() as given:
            table = read_table(path, options, "holdings")
            keep_account(table, account)
            day = _date_of(table, Path(path).name)
            if day in by_date:
                raise InputError(
                    f"{by_date[day].attrs[READING]['file']} and {table.name} both hold the "
                    f"holdings of {day}. Keep one of them."
                )
            with about(f"The holdings of {day}"):
                by_date[day] = holdings_in(table, day, money, column, units)
        record_notices(by_date[day], given.notices)
    return by_date


def _date_of(table: Table, file: str) -> dt.date:
    """Return the date of the holdings, from the file's contents or else from its name.

    The contents come first, because the name may carry the day of the download.
    """
    inside, named = stated_date(table), _date_in_name(file)
    if inside and named and abs((inside - named).days) > 7:
        warn(
            f"{file} is named for {named}, but says that it holds the holdings of {inside}, which "
            "is the date used.",
            "Check that it is the right file.",
        )
    if (day := inside or named) is None:
        raise InputError(
            f"Nothing tells the date of {table.name}. Put it in the file's name, as in "
            "holdings_2024-01-31.csv. A date inside the file is not used if its day and month "
            "are ambiguous, as in 01/10/2024."
        )
    return day


def _date_in_name(file: str) -> dt.date | None:
    """Return the date in a file's name, written like 2024-01-31, 20240131 or 31.01.2024.

    A month without a day stands for the last day of that month.
    """
    file = re.sub(r"(?<![\d.])(\d\d)\.(\d\d)\.(\d{4})(?!\d)", r"\3-\2-\1", file)
    for year, _, month, day in _DATE_IN_NAME.findall(file):
        with suppress(ValueError):
            first = pd.Timestamp(int(year), int(month), 1)
            return first.replace(day=int(day) if day else first.days_in_month).date()
    return None
