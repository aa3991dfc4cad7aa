"""A real fund's holdings by date, as one list of positions with a weight for each date."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats
from greenfolio._base.frames import facts_about
from greenfolio._base.messages import Gathering, InputError, about, listing, warn, wrong
from greenfolio._base.text import joined_notes
from greenfolio._inputs.floats import float_block
from greenfolio._inputs.holdings import Holdings, in_weights, position_codes
from greenfolio._inputs.returns.calendar import dates_of, day_of
from greenfolio._mandate import checks
from greenfolio._mandate.money import Money
from greenfolio._mandate.table_terms import are_dates
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import guess_units, to_weights
from greenfolio._parsing.labels import score_date

_LEVERED = 1.5


def dated_holdings(given: Any, units: str | None, money: Money) -> tuple[list[dt.date], Holdings]:
    """The ascending dates, and the positions, whose `weights` have a column for each date."""
    if isinstance(given, pd.Series) and given.index.nlevels == 2:
        given = given.dropna().to_frame(given.name or "weight")
    if isinstance(given, pd.DataFrame) and not given.empty:
        table, dates = _without_dates(given)
        if _is_wide(table):
            return _of_wide(table, dates, units)
        _refuse_several_funds(table)
        given = dict(list(table.groupby(np.array(dates))))
    if not isinstance(given, Mapping) or not hasattr(next(iter(given.values()), None), "items"):
        expected = "a table with dates, a dict of holdings by date, or a folder of holdings files"
        raise wrong("weights", given, expected)
    dates = [checks.date("Each date of weights", day) for day in given]
    by_date = {}
    for day, holdings in zip(_unique(dates), given.values(), strict=True):
        with about(f"The weights of {day}"):
            by_date[day] = in_weights(holdings, units, money, day)
    invested = {
        day: np.nansum(cast(Floats, each.weights)[each.securities]) for day, each in by_date.items()
    }
    if levered := [day for day, total in invested.items() if total > _LEVERED]:
        cause = f"The weights of {listing(levered, 5)} add up to over {_LEVERED:.0%} of the fund."
        warn(cause, "Unless it borrows that much, check for rows that are there twice.")
    return sorted(dates), _joined([by_date[day] for day in sorted(dates)])


def _without_dates(table: pd.DataFrame) -> tuple[pd.DataFrame, list[dt.date]]:
    """The table without its dates, and each row's date, taken from the index or a column."""
    levels = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    if (level := next((at for at, each in enumerate(levels) if are_dates(each)), None)) is not None:
        labels = levels[level]
        rest = table.droplevel(level) if len(levels) > 1 else table.reset_index(drop=True)
    else:
        header = table.columns.tolist()
        at = score_date(header, lambda i: table.iloc[:, i].tolist(), table.index.tolist())
        if at is None:
            raise InputError(
                "The weights have no dates. Put dates down and tickers across, or add a column "
                "'date'. For the holdings of one date, use gf.audit."
            )
        labels, rest = pd.Index(table.iloc[:, at]), table.drop(columns=header[at])
    dates = dates_of(labels, "the weights", numbers=True)
    if dates is None or np.isnat(dates).any():
        raise InputError("Some rows of the weights have no date. Date or drop them.")
    return rest, list(map(day_of, dates))


def _is_wide(table: pd.DataFrame) -> bool:
    """Whether the tickers are the column names, rather than in the index or in a column."""
    has_tickers = names.find(table.select_dtypes(exclude="float").columns.tolist(), names.TICKER)
    return table.index.dtype.kind in "iu" and has_tickers is None


def _refuse_several_funds(table: pd.DataFrame) -> None:
    at = names.find(table.columns.tolist(), ("fund", "fundname", "portfolio", "account"))
    if at is not None and len(funds := table.iloc[:, at].dropna().unique()) > 1:
        raise InputError(
            f"The weights are those of several funds, by their column {table.columns[at]!r}: "
            f"{listing(funds, 5)}. Keep the rows of one, or drop that column to add them up."
        )


def _unique(dates: list[dt.date]) -> list[dt.date]:
    if len(set(dates)) < len(dates):
        raise InputError(
            "The weights have one date twice. Keep one row for each, or add a column 'ticker'."
        )
    return dates


def _of_wide(
    table: pd.DataFrame, dates: list[dt.date], units: str | None
) -> tuple[list[dt.date], Holdings]:
    """The dates and positions of a table with a column per ticker. An empty cell counts as 0."""
    if totals := [name for name in table.columns if names.is_total(str(name))]:
        raise InputError(f"The weights have a column {totals[0]!r}, which is no asset. Drop it.")
    sizes = float_block(table, "the weights")
    if (blank := np.isnan(sizes).all(axis=0)).any():
        raise InputError(
            f"The weights of {dates[blank.argmax()]} are all empty. Drop that row, or give 0 for "
            "a fund that is in cash."
        )
    sizes = np.nan_to_num(sizes)
    units = units or ("weights" if facts_about(table, sizes.ravel()) else _units(sizes, dates))
    weights = np.column_stack([to_weights(each, "weights", units) for each in sizes.T])
    ever = np.flatnonzero(weights.any(axis=1))
    tickers = table.columns[ever].tolist()
    order = np.argsort(np.array(_unique(dates)))
    codes = position_codes(tickers, None)
    return sorted(dates), Holdings(tickers, [None] * len(tickers), codes, weights[ever][:, order])


def _units(sizes: Floats, dates: list[dt.date]) -> str:
    """Guess the one unit of all dates: weights, percent or amounts.

    Dates that seem to differ in unit are refused, because a separate guess for each date could
    misread one of them as a levered fund.
    """
    with Gathering(silent=True):
        found = {guess_units(x, ""): day for x, day in zip(sizes.T, dates, strict=True) if x.any()}
    if len(found) > 1:
        cases = " and ".join(f"like {units} on {day}" for units, day in found.items())
        raise InputError(f"The weights look {cases}. Put all dates in one unit, or give units=.")
    return guess_units(sizes[:, np.abs(sizes).sum(axis=0).argmax()], "")


def _joined(by_date: list[Holdings]) -> Holdings:
    """The holdings of all dates as one list of rows, with weights and shares for each date."""
    sizes: dict[tuple[Any, ...], Floats] = {}
    dates: dict[tuple[Any, ...], Dates] = {}
    for at, holdings in enumerate(by_date):
        lots = Counter[Any]()
        for row in holdings.securities:
            key = holdings.tickers[row], holdings.companies[row], tuple(holdings.codes[row].items())
            lots[key] += 1
            entry = sizes.setdefault((*key, lots[key]), np.zeros((2, len(by_date))))
            stated = dates.setdefault((*key, lots[key]), np.full(len(by_date), "NaT", "M8[D]"))
            stated[at] = "NaT" if holdings.dates is None else holdings.dates[row]
            entry[0, at] = cast(Floats, holdings.weights)[row]
            entry[1, at] = np.nan if holdings.shares is None else holdings.shares[row]
    tickers, companies, codes = ([key[part] for key in sizes] for part in range(3))
    weights, shares = np.reshape(list(sizes.values()), (-1, 2, len(by_date))).swapaxes(0, 1)
    joined = Holdings(tickers, companies, list(map(dict, codes)), weights, shares)
    doubt = joined_notes(*(each.doubt for each in by_date))
    return replace(joined, dates=np.array(list(dates.values()), "M8[D]"), doubt=doubt)
