"""The readers of what a fund or an index holds, on one date or on many."""

from __future__ import annotations

import datetime as dt
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.disk import PathLike, check_count
from greenfolio._base.frames import READING, Reading, mark_weights, record_notices
from greenfolio._base.messages import (
    Figure,
    Gathering,
    InputError,
    Notice,
    about,
    did_you_mean,
    give,
    listing,
    warn,
)
from greenfolio._base.text import CASH, group_key
from greenfolio._files.load import read_table
from greenfolio._files.market_data import read_all
from greenfolio._files.reading import (
    Choice,
    Wanted,
    checked_percent,
    columns_of,
    date_column,
    drop_labelled_totals,
    drop_totals,
    reading_of,
    size_lone_positions,
    typed_frame,
)
from greenfolio._files.series_layouts import columns_of_dates, long_ticker_column
from greenfolio._files.table import FileOptions, Source, Table, carried_on, sources_of, taken
from greenfolio._mandate.money import IF_CONVERTED, Money, refuse_unstated
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import (
    NoSizesError,
    guess_units,
    is_amount,
    is_count,
    is_weight,
    is_whole,
    shares_column,
    short_rows,
    signed,
    size_by_content,
    size_column,
    to_weights,
)
from greenfolio._parsing.labels import looks_like_date, parse_dates, score_date
from greenfolio._parsing.prices import known_units
from greenfolio._parsing.spellings import are_currencies, currency_of, named_unit

# In a list of holdings, find the rows of positions and of cash, and the column of sizes.


_ASSET_CLASS = re.compile(
    r"(asset|security|instrument|holding)?(class|type|category)|(anlage|asset)klasse|typ|art|tipo"
    r"|classedactifs?"
)
_AS_OF = re.compile(r"\b(?:as (?:of|at|on)|stand|per)\b[\s:]*(?:\d\d?:\d\d[^,]*, *)?(.+)", re.I)


def _sizes_column(table: Table, column: str | None, ticker: int, date: int | None = None) -> int:
    """The `column` of position sizes, or else find it by vendor's layout, name or content."""
    if column is not None:
        return table.column_named(column, "column")
    if (known := table.known.values.get("holdings")) is not None:
        return known
    columns = columns_of(table, ticker, date)
    try:
        return size_column(columns, table.name)
    except InputError:
        values = {i: np.nan_to_num(columns.numbers(i)) for i in columns.numeric[:12]}
        if (found := size_by_content(values)) is None or is_count(table.header[found]):
            raise
        return found


def drop_headings(table: Table, ticker: int) -> None:
    """Leave out section headings, which are rows with a single word and no other cell.

    If the headings are currencies, they are kept as a new column "Section currency".
    """
    labels = table.texts(ticker)
    others = [table.texts(i) for i in range(len(table.header)) if i != ticker]
    rows = [
        row
        for row, label in enumerate(labels)
        if not any(cells[row] for cells in others)
        and ((label.isalpha() and not label.isupper()) or are_currencies([label]))
    ]
    if len(others) > 1 and 0 < len(rows) < len(labels):
        if are_currencies([labels[row] for row in rows]):
            headed = [label if row in rows else "" for row, label in enumerate(labels)]
            table.append("Section currency", carried_on(headed))
        shown = listing(f"{table.rows[row]} ({labels[row]})" for row in rows)
        warn(f"Rows {shown} of {table.name} hold only text, and were skipped as headings.")
        table.leave_out("headings", rows)


def mark_cash_rows(table: Table, ticker: int) -> None:
    """Set the ticker to CASH in each row whose label, name or asset class marks it as cash."""
    labels, company = table.texts(ticker), table.find(*names.COMPANY, "description", "bezeichnung")
    companies = [None] * len(labels) if company is None else table.texts(company)
    is_cash = [names.is_cash_position(*pair) for pair in zip(labels, companies, strict=True)]
    for column, name in enumerate(table.header):
        if _ASSET_CLASS.fullmatch(names.word(name)):
            cells = table.texts(column)
            classes = set(filter(names.is_cash, set(cells)))
            is_cash = [was or cell in classes for was, cell in zip(is_cash, cells, strict=True)]
    rows = zip(labels, is_cash, strict=True)
    table.put(ticker, [CASH if cash and not names.is_total(own) else own for own, cash in rows])


def _keep_one_date(table: Table, ticker: int, size: int) -> tuple[int | None, Any]:
    """Keep only the last date of a history, and return the column of dates and that date.

    Return `(None, None)` if the file does not date its holdings. A column of several dates may hold
    purchase dates, so unless it is the stated date column, it counts as a history only if the
    weights sum to about 100% on each date.
    """
    stated, tickers = table.stated_date_column(), table.texts(ticker)
    date = score_date(table.header, table.texts, tickers) if stated is None else stated
    if date is None:
        return None, None
    try:
        dates = table.dates(date)
    except InputError:
        if stated is not None:
            raise
        return None, None
    if np.isnat(dates).all():
        return None, None
    last = np.nanmax(dates)
    earlier = (dates < last).nonzero()[0].tolist()
    if stated is None and earlier and not _is_holdings_history(table, date, size, tickers):
        return None, None
    table.leave_out("earlier dates", earlier)
    return date, last


def stated_date(table: Table) -> dt.date | None:
    """Return the date that the file states, or None if it states no unambiguous date.

    The date is taken from a column with the same date in every row, or from a line such as
    "Holdings as of" above the header.
    """
    column = table.stated_date_column()
    column = score_date(table.header, table.texts, None) if column is None else column
    texts = set() if column is None else set(filter(None, table.texts(column)))
    lines = (_AS_OF.search(" ".join(cells).strip()) for cells in table.preamble)
    for text in (*(texts if len(texts) == 1 else ()), *(line[1] for line in lines if line)):
        with suppress(InputError):  # an ambiguous date, such as 01/02/2024
            if looks_like_date(text):
                dates = parse_dates([text], lambda _: table.name, table.options.get("dayfirst"))
                return dt.date.fromisoformat(str(dates[0])[:10])
    return None


def _is_holdings_history(table: Table, date: int, size: int, tickers: list[str]) -> bool:
    by_date = pd.Series(table.numbers(size).values, tickers).groupby(table.dates(date))
    sums = by_date.sum()
    if any(((sums / whole - 1).abs() < 0.05).all() for whole in (1, 100)):
        warn(
            f"{table.name} has holdings on {len(sums)} dates, of which only the last was read.",
            f"If that is intended, give date_column={table.header[date]!r}.",
        )
        return True
    if (2 * by_date.size() > len(set(tickers))).all() and by_date.size().min() > 1:
        warn(
            f"{table.name} lists much the same positions on {len(sums)} dates, and all were added "
            "up.",
            f"If it is a history, give date_column={table.header[date]!r} to read the last.",
        )
    return False


# A list of holdings that has several accounts or funds.


_OWNER = re.compile(
    r"\d*(client)?(account|acct|client|portfolio|fund|konto|depot|compte)"
    r"(name)?(id|code|number|nummer|no|nr|identifyingdata)?"
)
_FIGURE = re.compile(r"-?\d*[.,]\d+|.*%")


def _owners(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Each column that says whose the rows are, with the owner of each row; none for a total."""
    for column, name in enumerate(table.header):
        if not _OWNER.fullmatch(word := names.word(name)):
            continue
        cells = carried_on(table.texts(column))
        # A column "Fund" or "Portfolio" may also list the funds that are held, or weights.
        repeats = len(set(cells)) < max(len(cells), 2)
        if (repeats or "acc" in word) and not any(map(_FIGURE.fullmatch, cells)):
            yield column, ["" if names.is_total(cell) else cell for cell in cells]


def _distinct(owners: list[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, owners)))


def keep_account(table: Table, account: str | int | None) -> None:
    """Leave out the rows of every other account, and the totals that belong to none."""
    if account is None:
        return
    wanted, known = group_key(str(account)), list[str]()
    for column, owners in _owners(table):
        is_own = [group_key(owner) == wanted for owner in owners]
        if any(is_own):
            pairs = zip(table.texts(column), table.texts(table.ticker_column()), strict=True)
            is_total = [not owner and names.is_total(label) for owner, label in pairs]
            others = [row for row, own in enumerate(is_own) if not own or is_total[row]]
            table.leave_out("other accounts", others)
            return
        known += _distinct(owners)
    cure = did_you_mean(account, known) if known else "Name the column of accounts 'account'."
    raise InputError(f"account={account!r} is not in {table.name}. {cure}")


def doubt_accounts(table: Table, size: int | None = None) -> None:
    """Warn if several accounts are added up. Refuse if each has whole weights in column `size`."""
    for column, owners in _owners(table):
        if column == size or len(accounts := _distinct(owners)) < 2:
            continue
        cause = f"{table.name} holds {len(accounts)} accounts or funds ({listing(accounts, 5)})"
        cure = "Give account= to read one."
        if size is not None and is_weight(table.header[size]):
            sizes, of = table.numbers(size).values, np.array(owners)
            if all(is_whole(sizes[of == each]) for each in accounts):
                raise InputError(f"{cause}, each with its own weights. {cure}")
        give([Notice(Figure.OTHER, f"{cause}, which were added up.", cure, kind="accounts")])
        return


# Remove the lots of a position that is listed both as a summary and as its purchase lots.


_LEVEL = re.compile(r"\b(lots?|summary|total|detail)\b", re.I)


def drop_lots(table: Table, ticker: int, size: int) -> None:
    values, lots, doubtful = np.nan_to_num(table.numbers(size).values), [], []
    tickers = table.texts(ticker)
    owners = carried_on(tickers)
    groups = [[i for i, _ in rows] for _, rows in groupby(enumerate(owners), lambda pair: pair[1])]
    splits = [split for rows in groups if len(rows) > 1 and (split := _split(rows, values))]
    if not splits:
        return
    texts = [table.texts(i) for i in range(min(len(table.header), 40)) if i != size]
    clear = {_mark(texts, *split) for split in splits if _stands_out(texts, *split)}
    for summary, parts in splits:
        if _mark(texts, summary, parts) in clear:
            lots += parts
        elif len(parts) > 1:
            doubtful.append(f"{table.rows[summary]} ({tickers[summary]})")
    if doubtful:
        warn(
            f"Rows {listing(doubtful)} of {table.name} equal the sum of the other lots of their "
            "ticker, and were added to them. If they are summaries, delete them."
        )
    if lots:
        warn(
            f"Rows {listing(table.rows[lots])} of {table.name} are lots of a summary row, "
            "and were left out."
        )
        table.leave_out("lots", lots)


def _split(rows: list[int], values: Floats) -> tuple[int, list[int]] | None:
    """Return `(summary, lots)` if the first or the last row is the sum of the others, else None."""
    for summary, parts in ((rows[0], rows[1:]), (rows[-1], rows[:-1])):
        miss = abs(values[parts].sum() - values[summary])
        if values[summary] and miss <= min(0.006 * len(rows), 1e-3 * abs(values[summary])):
            return summary, parts
    return None


def _mark(texts: list[list[str]], summary: int, parts: list[int]) -> tuple[int, ...]:
    """Return the columns that distinguish a summary row from its lots.

    They are filled only in the summary or only in the lots, or have a word such as "lot" or
    "total".
    """
    return tuple(
        i
        for i, cells in enumerate(texts)
        if all(bool(cells[part]) != bool(cells[summary]) for part in parts)
        or all(
            cells[part] != cells[summary] and _LEVEL.search(f"{cells[part]} {cells[summary]}")
            for part in parts
        )
    )


def _stands_out(texts: list[list[str]], summary: int, parts: list[int]) -> bool:
    """Whether some column clearly distinguishes the summary row from its lots.

    Two lots of equal size are common, so a summary with a single lot counts only if a word such as
    "lot" or "summary" marks one of the two rows.
    """
    columns = _mark(texts, summary, parts)
    called = any(_LEVEL.search(f"{texts[i][parts[0]]} {texts[i][summary]}") for i in columns)
    return bool(columns) and (called or len(parts) > 1)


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
    return columns_of(table, ticker).units(size)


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
        table = read_table(source, options, "holdings")
        keep_account(table, account)
        holdings = _holdings_in(table, day, money, column, units, percent)
    record_notices(holdings, given.notices)
    return holdings


def _holdings_in(
    table: Table,
    day: dt.date | None,
    money: Money,
    column: str | None,
    units: str | None,
    percent: bool | None = None,
) -> pd.DataFrame:
    check_count(len(table.rows), _MOST_POSITIONS, "positions", table.name)
    ticker = table.ticker_column()
    chosen, has_sizes = _chosen(table, ticker, column)
    date, own_day = _keep_one_date(table, ticker, chosen)
    stated = stated_date(table) if date is None else own_day
    drop_headings(table, ticker)
    if (is_short := short_rows(columns_of(table, ticker))) is not None:
        _sign_shorts(table, chosen, is_short)
    choice = Choice("a row for each position", ticker, date, [chosen], "shares")
    if not has_sizes:
        return _with_reading(_shares_alone(table, ticker, chosen), table, choice, stated)
    mark_cash_rows(table, ticker)
    size_lone_positions(table, ticker, chosen)
    amounts = Amounts(chosen, "", {})
    if units in (None, "amounts") and not percent and (units or _may_be_amounts(table, chosen)):
        amounts = in_one_currency(table, ticker, chosen, money, day if date is None else own_day)
    size, is_converted = amounts.column, amounts.column != chosen
    drop_lots(table, ticker, size)
    drop_totals(table, ticker, size)
    amounts.refuse_unstated(table, ticker)
    doubt_accounts(table, size)
    values = _sizes(table, size)
    units = units or ("amounts" if is_converted else _size_units(table, size, values, percent))
    holdings = _with_weights(table, ticker, amounts, values, units)
    if is_converted:
        units += f", converted to {amounts.currency or 'one currency'}"
    return _with_reading(holdings, table, choice._replace(units=units), stated)


def _with_reading(holdings: pd.DataFrame, table: Table, choice: Choice, day: Any) -> pd.DataFrame:
    holdings.attrs[READING] = reading_of(table, choice)
    if day is not None:
        holdings.attrs[READING]["date"] = str(day)[:10]
    return holdings


def _chosen(table: Table, ticker: int, column: str | None) -> tuple[int, bool]:
    """Return the column of sizes and True, or if there is none, the column of shares and False."""
    try:
        return _sizes_column(table, column, ticker), True
    except NoSizesError:
        if (counted := shares_column(columns_of(table, ticker), table.name)) is None:
            raise
        return counted, False


def _sign_shorts(table: Table, size: int, is_short: Mask) -> None:
    """Make the sizes of the short rows negative. Text stays text, to keep its % or currency."""
    is_unsigned = is_short & (table.numbers(size).values > 0)
    cells = table.columns[size]
    if isinstance(cells, np.ndarray):
        table.put(size, signed(cells, is_short))
    else:
        pairs = zip(cells, is_unsigned, strict=True)
        table.put(size, [f"-{cell}" if flip else cell for cell, flip in pairs])


def _shares_alone(table: Table, ticker: int, counted: int) -> pd.DataFrame:
    """Return the holdings of a file that has numbers of shares, but no weights or values.

    Shares of different stocks cannot be added up, so a row of totals is recognized only by its
    label.
    """
    labels = table.texts(ticker)
    mark_cash_rows(table, ticker)
    rows = zip(labels, table.texts(ticker), strict=True)
    units = [names.cash_currency(was) if label == CASH else "" for was, label in rows]
    if any(units) and not columns_of(table, ticker).has_currencies:
        table.append("currency", units)
    drop_lots(table, ticker, counted)
    totals = [i for i, cell in enumerate(table.texts(ticker)) if names.is_total(cell)]
    table.leave_out("totals", totals)
    doubt_accounts(table, counted)
    return typed_frame(table, ticker, counted, None)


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
    if size == table.known.values.get("holdings") and table.known.percent is not None:
        return not table.known.percent
    values, in_percent = table.fractions(size)
    name = table.header[size]
    return not in_percent and not is_weight(name) and (is_amount(name) or not is_whole(values))


def _sizes(table: Table, size: int) -> Floats:
    values = table.fractions(size)[0]
    if (blank := np.isnan(values)).any():
        place = table.place(int(blank.argmax()), size)
        warn(f"{blank.sum()} positions have no size, and count as 0; the first is in {place}.")
    return np.nan_to_num(values)


def _size_units(table: Table, size: int, values: Floats, percent: bool | None) -> str:
    if percent is not None:
        plain = "weights" if abs(values.sum()) <= 3 else "amounts"
        return "percent" if table.in_percent(size, percent)[1] else plain
    is_known = size == table.known.values.get("holdings")
    if is_known and not (table.known.percent and abs(values.sum() - 1) < 0.02):
        return "percent" if table.known.percent else "amounts"
    marked = _marked_units(table, size)
    return marked or guess_units(values, names.word(table.header[size]))


def _marked_units(table: Table, size: int) -> str | None:
    """The units that the file marks by % or a currency sign; None if it marks none."""
    in_percent, read = table.fractions(size)[1], table.numbers(size)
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
        with Gathering(silent=True):  # the file is read again below, with warnings
            table = read_table(path, options, "weights")
        if table.known.fields is None and not columns_of_dates(table):
            date = None if table.known.holds == "holdings" else date_column(table)
            ticker = None if date is None else long_ticker_column(table, date)
            if date is None or (ticker is not None and not _is_index_history(table, date, ticker)):
                return None
            if ticker is not None:
                table = read_table(path, options, "weights")
                keep_account(table, account)
                return _long(table, date, ticker, column, money)
    if account is not None:
        raise InputError(f"{path} has no column of accounts. Leave out account=.")
    return _in_one_currency(read_all(path, Wanted("weights", column), options), money, path)


def _is_index_history(table: Table, date: int, ticker: int) -> bool:
    """Whether the rows are a history, and not one list of members with the date each was added."""
    tickers = table.texts(ticker)
    is_named = score_date(table.header, table.texts, None) == date
    return len(set(table.texts(date))) > 1 and (is_named or len(set(tickers)) <= 0.9 * len(tickers))


def _long(table: Table, date: int, ticker: int, column: str | None, money: Money) -> pd.DataFrame:
    """Return a long table of date, ticker and weight.

    It is not pivoted, because a blank weight does not mean the same as a missing row.
    """
    drop_labelled_totals(table, ticker)
    doubt_accounts(table)
    size = _sizes_column(table, column, ticker, date)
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
            table = read_table(path, options, "holdings")
            keep_account(table, account)
            day = _date_of(table, Path(path).name)
            if day in by_date:
                raise InputError(
                    f"{by_date[day].attrs[READING]['file']} and {table.name} both hold the "
                    f"holdings of {day}. Keep one of them."
                )
            with about(f"The holdings of {day}"):
                by_date[day] = _holdings_in(table, day, money, column, units)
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
