"""The readers of what a fund or an index holds, on one date or on many."""

from __future__ import annotations

import datetime as dt
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.disk import PathLike, check_count
from greenfolio._base.frames import READING, VALUES, Reading, mark_weights, record_notices
from greenfolio._base.messages import (
    Gathering,
    InputError,
    about,
    give,
    warn,
)
from greenfolio._base.text import CASH
from greenfolio._files.load import read_table, read_tables
from greenfolio._files.market_data import read_all
from greenfolio._files.portfolios import (
    keep_account,
    one_portfolio,
    row_dates,
    stated_date,
    warn_of_accounts,
)
from greenfolio._files.position_rows import SUM_OF_WEIGHTS, PositionRows
from greenfolio._files.reading import (
    Choice,
    Wanted,
    checked_percent,
    columns_of,
    date_column,
    reading_of,
    typed_frame,
)
from greenfolio._files.series_layouts import columns_of_dates, long_ticker_column
from greenfolio._files.survey import Survey
from greenfolio._files.table import FileOptions, Source, Table, sources_of, taken
from greenfolio._mandate.money import IF_CONVERTED, Money, refuse_unstated
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import score_date
from greenfolio._parsing.prices import known_units
from greenfolio._parsing.sizes import (
    guess_units,
    is_amount,
    is_weight,
    short_rows,
    signed,
    to_weights,
    unrounded,
)
from greenfolio._parsing.spellings import currency_of, named_unit
from greenfolio._parsing.sums import is_whole

# Convert the amounts in a list of positions to one currency.


_RATE_TO_BASE = re.compile(r"(fx|exchange)?ratetobase")


class Amounts(NamedTuple):
    """A column of amounts, its currency if known, and the original currency of each row."""

    column: int
    currency: str
    stated: dict[int, str]

    def refuse_unstated(self, table: Table, ticker: int) -> None:
        """Raise an error if the amounts are in several currencies and a position states none.

        Call this after the rows of totals are removed, because totals need no currency.
        """
        held = np.flatnonzero(np.nan_to_num(table.numbers(self.column).values))
        units = [self.stated.get(row, "") for row in table.rows[held]]
        refuse_unstated(units, taken(table.texts(ticker), held), f"The amounts in {table.name}")


def in_one_currency(table: Table, ticker: int, size: int, money: Money, days: Any) -> Amounts:
    """Convert the amounts in column `size` to one currency.

    Converted amounts are appended to the table as a new column. An amount without a currency stays
    as it is.
    """
    if (units := _amount_currencies(table, ticker, size)) is None:
        if money.exchange_rates is not None and not columns_of(table, ticker).has_currencies:
            warn(
                f"{table.name} names no currency, so its amounts were taken to be in "
                f"{money.currency}.",
                "If they are not, add a column 'currency'.",
            )
        return Amounts(size, "", {})
    given, stated = table.numbers(size).values, dict(zip(table.rows.tolist(), units, strict=True))
    units = [unit if value else "" for unit, value in zip(units, np.nan_to_num(given), strict=True)]
    values, units = _at_own_rates(table, given, units)
    what = f"The amounts in {table.name}"
    values = values * money.factors(units, days, table.texts(ticker), what, IF_CONVERTED)
    currency = next((money.currency or currency_of(unit) for unit in units if unit), "")
    if not np.array_equal(values, given, equal_nan=True):
        size = table.append(f"{table.header[size]} ({currency or 'base'})", values)
    return Amounts(size, currency, stated)


def _amount_currencies(table: Table, ticker: int, size: int) -> list[str] | None:
    """The currency of each amount; None if the file does not tell."""
    if table.numbers(size).currencies and any(signed := table.signed_units(size)):
        return signed
    if size == table.known.values.get("holdings") and table.known.currency is not None:
        unit = named_unit(table.header[size]) or table.known.currency
        return [unit] * len(table.rows) if unit else None
    return replace(columns_of(table, ticker), valued=size).units(size)


def _at_own_rates(table: Table, values: Floats, units: list[str]) -> tuple[Floats, list[str]]:
    """Convert the amounts to the base currency, if the file has a column such as FXRateToBase.

    Rates under other names are not used, because those names do not say in which direction the
    rates are quoted.
    """
    named = [i for i, name in enumerate(table.header) if _RATE_TO_BASE.fullmatch(names.word(name))]
    if not named or len({*units} - {""}) < 2:
        return values, units
    rates = np.where(np.array(units) == "", 1.0, table.numbers(named[0]).values)
    if not (rates > 0).all():
        place = table.place(int((~(rates > 0)).argmax()), named[0])
        raise InputError(f"The exchange rate is missing in {place}. Fill it in.")
    base = next((unit for unit, rate in zip(units, rates, strict=True) if unit and rate == 1), "")
    return values * rates, [base] * len(units)


# The reader of holdings.


_MOST_POSITIONS = 200_000


def read_holdings(
    source: Source,
    column: str | None = None,
    units: str | None = None,
    percent: bool | None = None,
    *,
    account: str | int | None = None,
    currency: str | None = None,
    exchange_rates: Any = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read a portfolio into a frame indexed by ticker, with its `weight` as a fraction.

    Rows of totals, section headings and lots that repeat a summary row are left out. Cash rows get
    the ticker "(cash)". Rows are never merged, because two companies may share a ticker.

    Parameters
    ----------
    source : path or open file
        Delimited text such as CSV (plain or gzipped), a workbook or a Parquet file.
    column : str, optional
        The name of the column of position sizes (weights or values). By default it is detected.
    units : {"weights", "percent", "amounts"}, optional
        Whether the sizes are fractions, percentages or amounts of money. Amounts are divided by
        their net sum. By default the units are detected from the column's name, cells and sum.
    percent : bool, optional
        Whether the sizes are in percent. If `units` is given too, the two must agree.
    account : str, optional
        The name or number of the account or fund to read, if the file has several. By default
        they are added up, with a warning.
    currency : str, optional
        The fund's currency, such as "EUR", to which amounts in other currencies are converted.
    exchange_rates : pandas.DataFrame, pandas.Series or dict, optional
        The rates for that conversion: the table that `read_exchange_rates` returns, one row of
        it, or a dict such as `{"EUR": 1, "SEK": 11.2}`. It requires `currency`.
    **options
        Keywords for what cannot be detected from the file, or to override a wrong guess:

        sheet : str or int
            The sheet of a workbook, by name or by position from 0. By default a vendor's known
            export is read, or else the first visible sheet that holds a table.
        dayfirst : bool
            True if 01/02/2024 is 1 February, and False if it is 2 January.
        decimal : {".", ","}
            The decimal mark.
        encoding : str
            The encoding of a text file, such as "cp1252".
        ticker_column : str
            The name of the column of tickers.
        date_column : str
            The name of the column of dates. Only the rows of the last date are read.

    Returns
    -------
    pandas.DataFrame
        A row for each position. `weight` comes first, and the file's other columns follow,
        including any numbers of shares. Converted amounts get a column of their own. A file with
        numbers of shares but no weights or values gives no `weight`, and can be used only by
        `rebalance`. `attrs["reading"]` says how the file was read, and has the `date` that it
        states. A blank size is NaN in the column that it was read from.

    Raises
    ------
    InputError
        If the file cannot be read, the tickers, the sizes or their units cannot be identified,
        `percent` contradicts `units`, amounts sum to 0 or less, or an exchange rate is missing.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_holdings(io.StringIO("Ticker,Value\\nKO,$750\\nPG,$250"))["weight"].to_dict()
    {'KO': 0.75, 'PG': 0.25}
    """
    money = Money(currency=currency, exchange_rates=exchange_rates)
    return holdings_on(source, None, money, column, units, percent, account, **options)


def holdings_on(
    source: Source,
    day: dt.date | None,
    money: Money,
    column: str | None = None,
    units: str | None = None,
    percent: bool | None = None,
    account: str | int | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read holdings as `read_holdings` does, converting amounts at the exchange rates of `day`.

    If the file states its own date, the rates of that date are used instead.
    """
    if None not in (checked_percent(percent), units) and percent != (units == "percent"):
        raise InputError(f"percent={percent} contradicts units={units!r}. Give only one of them.")
    with Gathering() as given:
        survey = _portfolio_in(source, options, column, account)
        holdings = _holdings_in(survey, day, money, units, percent)
    record_notices(holdings, given.notices)
    return holdings


def read_limits(source: Source, **options: Unpack[FileOptions]) -> pd.DataFrame:
    """Read a weight for each ticker, where the weights need not add up to anything."""
    with Gathering(silent=True) as given:
        limits = read_holdings(source, **options)
    give(each for each in given.notices if each.kind != SUM_OF_WEIGHTS)
    return limits


def _portfolio_in(
    source: Source, options: FileOptions, column: str | None, account: str | int | None
) -> Survey:
    tables = read_tables(source, options, "holdings")
    check_count(
        sum(len(each.rows) for each in tables), _MOST_POSITIONS, "positions", tables[0].name
    )
    return one_portfolio(tables, column, account)


def _holdings_in(
    survey: Survey,
    day: dt.date | None,
    money: Money,
    units: str | None,
    percent: bool | None = None,
) -> pd.DataFrame:
    table, ticker, chosen = survey.table, survey.ticker, survey.size
    date, stated = stated_date(survey)
    choice = Choice("a row for each position", ticker, date, [chosen], "shares")
    if (is_short := short_rows(survey.all_columns)) is not None:
        _sign_shorts(table, chosen, is_short)
    if survey.shares is not None:
        return _with_reading(_shares_alone(survey), table, choice, stated)
    amounts = Amounts(chosen, "", {})
    rows = PositionRows(survey, chosen)
    rows.drop_others()
    if units in (None, "amounts") and not percent and (units or _may_be_amounts(table, chosen)):
        amounts = in_one_currency(table, ticker, chosen, money, day if date is None else stated)
    size, is_converted = amounts.column, amounts.column != chosen
    rows.check(size, is_answered=survey.chosen is not None or units is not None)
    amounts.refuse_unstated(table, ticker)
    if not is_converted and survey.sizes.weights is None and _may_be_amounts(table, size):
        rows.add_stated_cash(size)
        rows.doubt_stated_value(size)
    values, is_stated = _sizes(table, size), units is not None or percent is not None
    units = units or ("amounts" if is_converted else _size_units(survey, size, values, percent))
    if units != "amounts":
        if not is_stated:
            rows.check_weights(to_weights(values, units), survey.chosen is not None)
        values, choice = _unrounded(survey, values, units, choice)
    holdings = _with_weights(table, ticker, amounts, values, units)
    valued = size if units == "amounts" else survey.sizes.values
    if valued is not None:
        holdings.attrs[VALUES] = table.header[valued]
    if is_converted:
        units += f", converted to {amounts.currency or 'one currency'}"
    elif choice.values != [chosen]:
        units = f"amounts, on the scale of {table.header[chosen]!r}"
    return _with_reading(holdings, table, choice._replace(units=units), stated)


def _unrounded(survey: Survey, sizes: Floats, units: str, choice: Choice) -> tuple[Floats, Choice]:
    """The weights that the market values imply, if the stated ones are those, rounded."""
    table, valued = survey.table, survey.sizes.values
    if valued is None or (read := table.try_numbers(valued)).unread.any():
        return sizes, choice
    stated = np.where(np.isnan(table.numbers(survey.size).values), np.nan, sizes)
    exact = unrounded(stated, np.where(np.isnan(stated), np.nan, signed(read.values, sizes < 0)))
    if exact is None or np.abs(to_weights(np.nan_to_num(exact) - sizes, units)).max() < 1e-8:
        return sizes, choice
    return np.nan_to_num(exact), choice._replace(values=[valued])


def _with_reading(holdings: pd.DataFrame, table: Table, choice: Choice, day: Any) -> pd.DataFrame:
    holdings.attrs[READING] = reading_of(table, choice)
    if day is not None:
        holdings.attrs[READING]["date"] = str(day)[:10]
    return holdings


def _sign_shorts(table: Table, size: int, is_short: Mask) -> None:
    """Make the sizes of the short rows negative. Text stays text, to keep its % or currency."""
    is_unsigned = is_short & (table.numbers(size).values > 0)
    cells = table.columns[size]
    if isinstance(cells, np.ndarray):
        table.put(size, signed(cells, is_short))
    else:
        pairs = zip(cells, is_unsigned, strict=True)
        table.put(size, [f"-{cell}" if flip else cell for cell, flip in pairs])


def _shares_alone(survey: Survey) -> pd.DataFrame:
    """Return the holdings of a file that has numbers of shares, but no weights or values."""
    table, ticker = survey.table, survey.ticker
    is_cash = survey.is_cash({}, {})
    units = [
        names.cash_currency(x) if cash else ""
        for x, cash in zip(survey.labels, is_cash, strict=True)
    ]
    if any(units) and not columns_of(table, ticker).has_currencies:
        table.append("currency", units)
    PositionRows(survey, survey.size).drop_others()
    return typed_frame(table, ticker, survey.size, None)


def _with_weights(
    table: Table, ticker: int, amounts: Amounts, values: Floats, units: str
) -> pd.DataFrame:
    size, name = amounts.column, table.header[amounts.column]
    holdings = typed_frame(table, ticker, size, None)
    holdings = holdings.drop(columns=[each for each in holdings if names.word(each) == "weight"])
    weights = to_weights(values, units)
    # A blank size must stay visible: in the file's own column, or here if this replaces that.
    is_blank = np.isnan(table.numbers(size).values) & (name not in holdings)
    holdings.insert(0, "weight", np.where(is_blank, np.nan, weights))
    facts: dict[str, Any] = {}
    if units == "amounts":
        facts = {"capital": float(values.sum()), "column": name, "currency": amounts.currency}
    if {"adjusted", "class"} <= set(table.header) and CASH in holdings.index:
        facts["whole_universe"] = True
    mark_weights(holdings, weights, **facts)
    return holdings


def _may_be_amounts(table: Table, size: int) -> bool:
    """Whether the sizes may be amounts of money. Weights need no conversion between currencies."""
    if size == table.known.values.get("holdings"):
        return True
    values, in_percent = table.in_percent(size, None)
    name = table.header[size]
    return not in_percent and not is_weight(name) and (is_amount(name) or not is_whole(values))


def _sizes(table: Table, size: int) -> Floats:
    values = table.in_percent(size, None)[0]
    if (blank := np.isnan(values)).any():
        place = table.place(int(blank.argmax()), size)
        warn(f"{blank.sum()} positions have no size, and count as 0; the first is in {place}.")
    return np.nan_to_num(values)


def _size_units(survey: Survey, size: int, values: Floats, percent: bool | None) -> str:
    table = survey.table
    if percent is not None:
        plain = "weights" if abs(values.sum()) <= 3 else "amounts"
        return "percent" if table.in_percent(size, percent)[1] else plain
    name = table.header[size]
    if size == table.known.values.get("holdings"):
        return "amounts"
    if marked := _marked_units(table, size):
        return marked
    if survey.chosen is None and size == survey.sizes.values and not is_whole(values):
        if survey.columns.factors(size) is not None:
            return "amounts"
        if table.has_header and not (is_amount(name) or named_unit(name) or (values % 1).any()):
            cause = f"The whole numbers in {name!r} of {table.name} were taken as amounts of money."
            warn(
                cause,
                f"If they are, give column={name!r}. If they count shares, name them 'shares'.",
            )
    if table.known.layout and is_weight(name) and values.sum() > 1.02:  # exports give percent
        return "percent"
    return guess_units(values, names.word(name))


def _marked_units(table: Table, size: int) -> str | None:
    """The units that the file marks by % or a currency sign; None if it marks none."""
    in_percent, read = table.in_percent(size, None)[1], table.numbers(size)
    if not in_percent:
        return "amounts" if read.currencies else None
    if abs(np.nansum(read.values) - 1) < 0.02 and not read.percent.any():
        warn(
            f"{table.header[size]!r} in {table.name} sums to 1, so it was read as "
            "fractions. For percent, give units=."
        )
        return "weights"
    return "percent"


# The reader of an index's weights or market values.


def read_index(
    path: str,
    day: dt.date | None,
    money: Money,
    column: str | None = None,
    units: str | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read an index's weights by date, or else as one list of holdings on `day`."""
    dated = read_dated_index(path, column, money, **options)
    return holdings_on(path, day, money, column, units, **options) if dated is None else dated


def read_dated_index(
    path: str,
    column: str | None,
    money: Money,
    account: str | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame | None:
    """Read index weights by date, in any layout that prices can have.

    Return None if the file is a single list of holdings.
    """
    if not os.path.isdir(path):
        try:
            with Gathering(silent=True):  # the file is read again below, with warnings
                table = read_table(path, options, "weights")
        except InputError:
            if _is_statement(path, options):
                return None
            raise
        if table.known.fields is None and not columns_of_dates(table):
            date = None if table.known.holds == "holdings" else date_column(table)
            ticker = None if date is None else long_ticker_column(table, date)
            if date is None or (ticker is not None and not _is_index_history(table, date, ticker)):
                return None
            if ticker is not None:
                table = read_table(path, options, "weights")
                return _long(table, date, column, money, account)
    if account is not None:
        raise InputError(f"{path} has no column of accounts. Leave out account=.")
    return _in_one_currency(read_all(path, Wanted("weights", column), options), money, path)


def _is_statement(path: str, options: FileOptions) -> bool:
    """Whether a file that is no regular table has several, as a statement of holdings may."""
    with Gathering(silent=True), suppress(InputError):
        return len(read_tables(path, options, "holdings")) > 1
    return False


def _is_index_history(table: Table, date: int, ticker: int) -> bool:
    """Whether the rows are a history, and not one list of members with the date each was added."""
    tickers = table.texts(ticker)
    is_named = score_date(table.header, table.texts, None) == date
    dates = set(filter(None, table.texts(date)))
    dates = {cell for cell in dates if not names.says_total(cell)}
    return len(dates) > 1 and (is_named or len(set(tickers)) <= 0.9 * len(tickers))


def _long(
    table: Table, date: int, column: str | None, money: Money, account: str | None
) -> pd.DataFrame:
    """Return a long table of date, ticker and weight.

    It is not pivoted, because a blank weight does not mean the same as a missing row.
    """
    table.known.date = date
    survey = Survey(table, column)
    if keep_account(survey, account):
        survey = Survey(table, column)
    warn_of_accounts(survey)
    ticker, size = survey.ticker, survey.sizes.main
    table.put(date, row_dates(survey, date).astype("M8[D]").astype(str).tolist())
    rows = PositionRows(survey, size)
    rows.drop_others()
    dates, tickers = table.dates(date), table.texts(ticker)
    if not is_weight(table.header[size]):
        amounts = in_one_currency(table, ticker, size, money, dates)
        amounts.refuse_unstated(table, ticker)
        size = amounts.column
    return pd.DataFrame({"date": dates, "ticker": tickers, "weight": table.numbers(size).values})


def _in_one_currency(values: pd.DataFrame, money: Money, path: Any) -> pd.DataFrame:
    units = known_units(values)
    if len(set(units.values())) < 2:
        return values
    each = np.tile([units.get(ticker, "") for ticker in values.columns], len(values)).tolist()
    days, labels = values.index.to_numpy().repeat(values.shape[1]), [*values.columns] * len(values)
    what = f"The values in {path}"
    amounts = money.converted_amounts(values.to_numpy().ravel(), each, days, labels, what)
    return pd.DataFrame(amounts.reshape(values.shape), values.index, values.columns)


# The reader of a fund's history: a folder with one holdings file for each date, or one table.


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
            survey = _portfolio_in(path, options, column, account)
            table, day = survey.table, _date_of(survey, Path(path).name)
            if day in by_date:
                raise InputError(
                    f"{by_date[day].attrs[READING]['file']} and {table.name} both hold the "
                    f"holdings of {day}. Keep one of them."
                )
            with about(f"The holdings of {day}"):
                by_date[day] = _holdings_in(survey, day, money, units)
        record_notices(by_date[day], given.notices)
    return by_date


def _date_of(survey: Survey, file: str) -> dt.date:
    """Return the date of the holdings, from the file's contents or else from its name.

    The contents come first, because the name may carry the day of the download.
    """
    inside, named = stated_date(survey)[1], _date_in_name(file)
    if inside and named and abs((inside - named).days) > 7:
        warn(
            f"{file} is named for {named}, but says that it holds the holdings of {inside}, which "
            "is the date used.",
            "Check that it is the right file.",
        )
    if (day := inside or named) is None:
        raise InputError(
            f"Nothing tells the date of {survey.table.name}. Put it in the file's name, as in "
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


def read_fund(path: PathLike, day: dt.date | None, money: Money) -> Any:
    """Read what a fund holds: one list, a table with dates, or a folder of dated files."""
    path = os.path.expanduser(path)
    if os.path.isdir(path):
        return read_dated_holdings(path, None, None, money)
    dated = read_dated_index(path, None, money, None)
    return holdings_on(path, day, money) if dated is None else dated
