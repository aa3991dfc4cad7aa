"""What someone holds, in any form: weights, amounts or shares, on one date or on many."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.frames import READING, WEIGHTS, facts_about
from greenfolio._base.messages import (
    Figure,
    Gathering,
    InputError,
    Notice,
    give,
    listing,
    warn,
    wrong,
)
from greenfolio._inputs.floats import as_float, float_column, refuse_infinity
from greenfolio._inputs.identity.identified import identifier_column, table_codes
from greenfolio._inputs.returns.calendar import dates_of, day_of
from greenfolio._mandate import checks
from greenfolio._mandate.money import Money
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import (
    Columns,
    guess_units,
    is_amount,
    is_weight,
    market_value_column,
    shares_column,
    short_rows,
    signed,
    size_column,
    to_weights,
)
from greenfolio._parsing.spellings import Codes, code_kind, currency_of

_WHAT = "The positions"
_OWNER = re.compile("(fund|portfolio|account)(name|id|code|number)?")
_CLASS = re.compile("(asset|security)(class|type)")


class Capital(NamedTuple):
    """What the positions and the cash are worth; NaN unless they were given as amounts."""

    value: float
    currency: str = ""
    #: Whether the holdings were read from amounts. If so, a `value` of NaN means that the table was
    #: changed after it was read.
    was_read: bool = False


@dataclass(frozen=True)
class Holdings:
    """The rows of a portfolio, with its cash. A size that is not known is NaN.

    Attributes
    ----------
    tickers, companies, codes : who each row is.
    weights : fractions of wealth, if the rows give them. A history has a column for each date.
    shares : the numbers of shares, if the rows give them.
    values, units : what the rows say that those shares are worth, and in which currency.
    currencies : each row's own currency, which is usually the one that it is quoted in.
    dates : the date of each weight or value, if the rows or their solve state one.
    doubt : why these rows may not be one portfolio.
    whole_universe : whether the rows are an optimizer's output, zeros included.
    match_names : whether a holding's name must agree with the rated company's.
    """

    tickers: list[Any]
    companies: list[Any]
    codes: list[Codes]
    weights: Floats | None = None
    shares: Floats | None = None
    values: Floats | None = None
    units: Sequence[str] = ()
    currencies: Sequence[str] = ()
    capital: Capital = field(default_factory=lambda: Capital(np.nan))
    dates: Dates | None = None
    doubt: str = ""
    whole_universe: bool = False
    match_names: bool = True

    @property
    def day(self) -> dt.date | None:
        """The date of the latest values."""
        if self.dates is None or np.isnat(self.dates).all():
            return None
        return day_of(np.nanmax(self.dates))

    def dated(self, day: dt.date | None) -> Holdings:
        return (
            self if day is None else replace(self, dates=np.full(len(self.tickers), day, "M8[D]"))
        )

    @cached_property
    def is_cash(self) -> Mask:
        return np.array(list(map(names.is_cash_position, self.tickers, self.companies)), bool)

    @cached_property
    def securities(self) -> list[int]:
        """The rows that are not cash, without those that have no weight and 0 shares."""
        is_closed = self.weights is None and self.shares == 0
        return list(np.flatnonzero(~(self.is_cash | is_closed)).tolist())


def in_weights(given: Any, units: str | None, money: Money, day: dt.date | None) -> Holdings:
    """The holdings from weights, percents or amounts. Amounts are converted as of `day`."""
    if isinstance(given, Mapping):
        given = pd.Series(dict(given), dtype=object)
    if not isinstance(given, (pd.Series, pd.DataFrame)):
        raise wrong("holdings", given, "a Series, a dict, a DataFrame or a Portfolio")
    if given.empty:
        raise InputError("The holdings are empty. Give at least one position.")
    holdings, columns = _rows_of(given, "The holdings")
    sizes, currencies = _sizes(given, columns)
    stated = float_column(sizes.set_axis(holdings.tickers), "the holdings")
    refuse_infinity(stated[None], [sizes.name], pd.Index(holdings.tickers), "the holdings")
    values, mark = np.nan_to_num(stated), _mark(given)
    facts = facts_about(given, values)
    units = units or ("weights" if facts else guess_units(values, names.word(sizes.name or "")))
    if units == "amounts" and currencies is not None:
        values = money.converted_amounts(values, currencies, day, holdings.tickers, "The holdings")
    elif units == "amounts" and columns is None:
        give(_about_foreign_cash(holdings, money))
    weights = to_weights(values, sizes.name or "", units)
    capital = Capital(_capital(given, weights, facts), mark.get("currency", ""), "column" in mark)
    if units == "amounts":
        codes = (money.currency or currency_of(unit) for unit in currencies or () if unit)
        capital = Capital(float(values.sum()), next(codes, ""))
    shares, is_blank = _shares_and_blanks(columns, stated)
    if units != "amounts" and not capital.was_read:
        is_blank &= ~holdings.is_cash  # cash is then what the other weights leave
    if np.isnan(stated).any():
        unsized = listing(compress(holdings.tickers, np.isnan(stated)))
        warn(f"The holdings {unsized} have no size, and count as 0.")
    return replace(
        holdings,
        weights=np.where(is_blank, np.nan, weights),
        shares=shares,
        capital=capital,
        whole_universe="whole_universe" in facts,
    )


def in_shares(given: Any) -> Holdings:
    """The holdings from shares by ticker, or from a table with a column of shares."""
    if given is None or (hasattr(given, "__len__") and not len(given)):
        return Holdings([], [], [], shares=np.zeros(0), values=np.zeros(0))
    if isinstance(given, Mapping):
        given = pd.Series(dict(given), dtype=object)
    if isinstance(given, pd.Series):
        counts = float_column(given, "the positions")
        given = pd.DataFrame({"shares": counts}, given.index.rename("ticker"))
    if not isinstance(given, pd.DataFrame):
        raise wrong("positions", given, "shares by ticker, or the table that read_holdings gives")
    holdings, found = _rows_of(given, _WHAT)
    columns = cast(Columns, found)
    if (counted := shares_column(columns, _WHAT)) is None:
        raise InputError(
            f"{_WHAT} have no column of shares among {listing(map(repr, given.columns))}. Orders "
            "need the number held of each: name that column 'shares'."
        )
    shares, valued = (
        signed(columns.numbers(counted), short_rows(columns)),
        market_value_column(columns),
    )
    refuse_infinity(
        shares[None], [given.columns[counted]], pd.Index(holdings.tickers), "the positions"
    )
    _refuse_weights("positions", shares[~holdings.is_cash & ~np.isnan(shares)].tolist())
    give(
        _about_mixed(
            given[~holdings.is_cash],
            _CLASS,
            "All were taken as shares.",
            "If they are not, drop the other rows.",
        )
    )
    values = np.nan * shares if valued is None else np.array(columns.numbers(valued))
    own = columns.stated_units("", len(given)) or [""] * len(given)
    units = list(own if valued is None else columns.units(valued) or [""] * len(given))
    # The quantity of a row of cash without a value is its amount, in the row's currency.
    for row in np.flatnonzero(holdings.is_cash & np.isnan(values)).tolist():
        values[row] = shares[row]
        units[row] = own[row] or names.cash_currency(holdings.tickers[row], holdings.companies[row])
    return replace(holdings, shares=shares, values=values, units=units, currencies=own)


def own_weights(
    table: Any, units: str | None, money: Money, day: dt.date | None
) -> Holdings | None:
    """The weights that a table of shares states or implies, if it does."""
    if isinstance(table, pd.DataFrame):
        with Gathering(silent=True), suppress(InputError):
            return in_weights(table, units, money, day)
    return None


def with_unlisted_cash(shares: Holdings, table: Any, money: Money, day: dt.date | None) -> Holdings:
    """Doubt shares whose table has weights that leave cash, or a loan, which no row states."""
    own = None if shares.is_cash.any() else own_weights(table, None, money, day)
    if own is None or not abs((total := float(np.sum(cast(Floats, own.weights)))) - 1) > 0.01:
        return shares
    cause = f"The positions' weights sum to {total:.1%}, but they list no cash, so none is counted."
    warn(cause, "Give cash=, or drop the weights.")
    return replace(shares, doubt=f"the weights sum to {total:.1%}, and the cash is not known")


def has_shares(given: Any) -> bool:
    """Whether holdings that come with prices are numbers of shares, or have a column of them."""
    if isinstance(given, pd.DataFrame):
        with suppress(InputError):  # which column has the shares may not be clear
            return shares_column(Columns.of(given), _WHAT) is not None
        return False
    if not isinstance(given, (Mapping, pd.Series)):
        return False
    name, sizes = getattr(given, "name", None) or "", [as_float(x) for _, x in given.items()]
    counts = [size for size in sizes if size is not None and size == size]
    return not (is_weight(name) or is_amount(name) or _are_weights(counts))


def checked_shares(key: str, given: Any) -> dict[str, float]:
    shares: dict[str, float] = checks.WEIGHTS.check(key, given)
    _refuse_weights(key, list(shares.values()))
    return shares


def _are_weights(sizes: list[float]) -> bool:
    return any(size % 1 for size in sizes) and max(map(abs, sizes)) <= 1


def _refuse_weights(key: str, shares: list[float]) -> None:
    if _are_weights(shares):
        raise InputError(
            f"The {key} look like weights. Give numbers of shares here, or give the weights to "
            "solve as holdings=."
        )


def _rows_of(given: Any, what: str) -> tuple[Holdings, Columns | None]:
    """The rows without their sizes, and for a table the columns that may hold those."""
    if given.ndim == 1:
        tickers = given.index.tolist()
        return Holdings(tickers, [None] * len(tickers), position_codes(tickers, None)), None
    header = given.columns.tolist()
    ticker = identifier_column(given, header, what)
    tickers = given.index.tolist() if ticker is None else given.iloc[:, ticker].tolist()
    companies: list[Any] = [None] * len(given)
    if (company := names.find(header, names.COMPANY)) is not None:
        companies = [None if pd.isna(name) else name for name in given.iloc[:, company]]
    holdings = _with_dates(Holdings(tickers, companies, position_codes(tickers, given)), given)
    cure = "To check one alone, keep its rows, or give read_holdings account=."
    give(_about_mixed(given[~holdings.is_cash], _OWNER, "They were added up as one fund.", cure))
    return holdings, Columns.of(given, without=ticker)


def _with_dates(holdings: Holdings, table: pd.DataFrame) -> Holdings:
    """Add the dates that a table, or the file that it was read from, states for its rows.

    Several dates are those of the values if most rows have the last, and else those of purchases.
    If each date lists much the same positions, the table may be a history.
    """
    stated = table.attrs.get(READING, {}).get("date")
    holdings, dates = holdings.dated(stated and dt.date.fromisoformat(stated)), None
    if (at := names.find(table.columns.tolist(), names.DATE[:-3])) is not None:
        with suppress(InputError):
            dates = dates_of(pd.Index(table.iloc[:, at]), "the holdings")
    if dates is None or np.isnat(dates).all():
        return holdings
    dates = dates.astype("M8[D]")
    counts = pd.Series(holdings.tickers).groupby(dates).nunique()
    if len(counts) > 1 and counts.min() > 1 and (2 * counts > len(set(holdings.tickers))).all():
        doubt = f"the positions of {len(counts)} dates were added up"
        warn(
            f"{_WHAT} are much the same on {len(counts)} dates, and all were added up.",
            "If that is a history, keep the rows of one date. If they are lots, drop the dates.",
        )
        return replace(holdings, doubt=doubt)
    last = np.nanmax(dates)
    if 2 * (dates < last).sum() >= (~np.isnat(dates)).sum():
        return holdings
    return replace(holdings, dates=np.where(np.isnat(dates), last, dates))


def _about_foreign_cash(holdings: Holdings, money: Money) -> Iterator[Notice]:
    """Warn of a bare amount of cash whose label names another currency than the fund's."""
    for label in compress(holdings.tickers, holdings.is_cash):
        if money.currency and names.cash_currency(label) not in ("", money.currency):
            cause = f"The amount of {label!r} is taken to be in {money.currency} already."
            yield Notice(
                Figure.OTHER, cause, "If it is not, give a table with a column 'currency'."
            )


def _about_mixed(
    table: pd.DataFrame, header: re.Pattern[str], fate: str, cure: str
) -> Iterator[Notice]:
    """Warn if a column with such a header has several values."""
    for name, cells in table.items():
        if header.fullmatch(names.word(name)) and len(kinds := cells.dropna().unique()) > 1:
            cause = f"{_WHAT} have several values in {name!r}: {listing(kinds, 5)}. {fate}"
            yield Notice(Figure.OTHER, cause, cure, kind="accounts" * (header is _OWNER))


def _sizes(table: Any, columns: Columns | None) -> tuple[pd.Series[Any], list[str] | None]:
    """The sizes, negative for short rows, and their currencies if they have any."""
    if columns is None:
        return table, None
    size = size_column(columns, "The holdings")
    sizes = table.iloc[:, size]
    if (is_short := short_rows(columns)) is not None:
        sizes = pd.Series(signed(columns.numbers(size), is_short), table.index, name=sizes.name)
    return sizes, columns.units(size)


def _shares_and_blanks(columns: Columns | None, sizes: Floats) -> tuple[Floats | None, Mask]:
    """The shares that a table lists beside its sizes, and the rows whose size is not known."""
    shares, is_blank = None, np.isnan(sizes)
    if columns is None or np.nan_to_num(sizes).all():
        return shares, is_blank
    if (valued := market_value_column(columns)) is not None:
        is_blank |= np.isnan(columns.numbers(valued)) & (sizes == 0)
    with suppress(InputError):  # which column has the shares may not be clear
        if (counted := shares_column(columns, "The holdings")) is not None:
            shares = signed(columns.numbers(counted), short_rows(columns))
            is_blank &= shares != 0
    return shares, is_blank


def _mark(holdings: Any) -> dict[str, Any]:
    """The note that `read_holdings` left in `attrs`, or an empty dict.

    The note names the `column` that the weights were made from, and its `currency`.
    """
    mark = holdings.attrs.get(WEIGHTS)
    return mark if isinstance(mark, dict) else {}


def _capital(holdings: Any, weights: Floats, facts: Mapping[str, Any]) -> float:
    """The fund's value, from the column of amounts that the weights were made from.

    It is NaN if the amounts and the weights are no longer in proportion. Without that column, it is
    the value recorded in `facts`, if any.
    """
    column = _mark(holdings).get("column")
    if holdings.ndim == 1 or column not in holdings.select_dtypes("number"):
        return float(facts.get("capital", np.nan))
    amounts = np.nan_to_num(float_column(holdings[column], "the holdings"))
    capital = np.abs(amounts).sum() / (np.abs(weights).sum() or np.nan)
    if np.allclose(weights, amounts / (capital or np.nan), 0, 1e-4):
        return float(capital)
    if facts:
        warn(
            f"{column!r} has changed since the holdings were read, but their 'weight' has not, and "
            "that is used.",
            "To use the amounts, drop the column 'weight'.",
        )
    return np.nan


def position_codes(tickers: list[Any], holdings: Any) -> list[Codes]:
    """The security codes of each position.

    A position that is identified by its ISIN also keeps its ticker, to match scores that have no
    ISINs.
    """
    table = holdings if isinstance(holdings, pd.DataFrame) else None
    codes = table_codes(tickers, table)
    if table is None or not code_kind("", tickers):
        return codes
    column = names.find(table.columns.tolist(), names.PLAIN_TICKER)
    if column is None:
        return codes
    return [own | {"ticker": t} for own, t in zip(codes, table.iloc[:, column], strict=True)]
