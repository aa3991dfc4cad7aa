"""What someone holds, in any form and on any dates, and its match to the assets and the scores."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.frames import READING, WEIGHTS, facts_about
from greenfolio._base.messages import (
    Figure,
    Gathering,
    InputError,
    Notice,
    about,
    give,
    listing,
    warn,
    wrong,
)
from greenfolio._base.text import CASH, joined_notes, ticker_key
from greenfolio._inputs.matching import (
    BY_LISTING,
    BY_TICKER,
    OTHER_CODE,
    doubtful_matches,
    same_company,
)
from greenfolio._inputs.scores import AssetScores, ScoreTable
from greenfolio._inputs.shapes import (
    Assets,
    as_float,
    dates_of,
    day_of,
    float_block,
    float_column,
    identifier_column,
    refuse_infinity,
    table_codes,
    value_on,
)
from greenfolio._mandate import checks
from greenfolio._mandate.checks import OTHERS
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.money import Money
from greenfolio._mandate.table_terms import DatedWeights, are_dates
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import Columns
from greenfolio._parsing.labels import score_date
from greenfolio._parsing.nominals import BondRows, bond_rows, with_nominals
from greenfolio._parsing.sizes import (
    ROUNDED,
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
from greenfolio._parsing.spellings import KINDS, Codes, code_kind, currency_of, differ, listing_key

_WHAT = "The positions"
_OWNER = re.compile("(fund|portfolio|account)(name|id|code|number)?")
_CLASS = re.compile("(asset|security)(class|type)")
_DEBT = re.compile("(?i)bond|fixed.?income|gov|treasur|corporate|anleihe|rente")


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
    shares : the numbers of shares, if the rows give them. Beside weights, only their signs count.
    by_value : the weights by the rows' market values, if those contradict the stated ones.
    values, units : what the rows say that those shares are worth, and in which currency.
    currencies : each row's own currency, which is usually the one that it is quoted in.
    dates : the date of each weight or value, if the rows or their solve state one.
    doubt : why these rows may not be one portfolio.
    whole_universe : whether the rows are an optimizer's output, zeros included.
    match_names : whether a holding's name must agree with the rated company's.
    details : each row's `class`, `issuer`, `sector` and bond `terms`, if a table states any.
    bonds : what a table of shares says about the rows that are held by nominal.
    """

    tickers: list[Any]
    companies: list[Any]
    codes: list[Codes]
    weights: Floats | None = None
    shares: Floats | None = None
    by_value: Floats | None = None
    values: Floats | None = None
    units: Sequence[str] = ()
    currencies: Sequence[str] = ()
    capital: Capital = field(default_factory=lambda: Capital(np.nan))
    dates: Dates | None = None
    doubt: str = ""
    whole_universe: bool = False
    match_names: bool = True
    details: Sequence[Mapping[str, Any]] = ()
    bonds: BondRows | None = None

    @property
    def day(self) -> dt.date | None:
        """The date of the latest values."""
        if self.dates is None or np.isnat(self.dates).all():
            return None
        return day_of(np.nanmax(self.dates))

    def dated(self, day: dt.date | None) -> Holdings:
        if day is None:
            return self
        return replace(self, dates=np.full(len(self.tickers), day, "M8[D]"))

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
        _doubt_foreign_cash(holdings, money)
    weights = to_weights(values, units)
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
        by_value=None if units == "amounts" or capital.was_read else _by_value(columns, weights),
        capital=capital,
        whole_universe="whole_universe" in facts,
    )


def in_shares(given: Any, in_fractions: bool = False) -> Holdings:
    """The holdings from shares by ticker, or from a table with a column of shares or nominals.

    `in_fractions` says that the account trades fractions of shares.
    """
    if given is None or (hasattr(given, "__len__") and not len(given)):
        return Holdings([], [], [], shares=np.zeros(0), values=np.zeros(0))
    if isinstance(given, Mapping):
        given = pd.Series(dict(given), dtype=object)
    if isinstance(given, pd.Series):
        counts, in_fractions = (
            float_column(given, "the positions"),
            in_fractions or given.name == "shares",
        )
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
    valued = market_value_column(columns)
    values = np.full(len(given), np.nan) if valued is None else np.array(columns.numbers(valued))
    shares = signed(with_nominals(columns, counted, values), short_rows(columns))
    tickers = pd.Index(holdings.tickers)
    refuse_infinity(shares[None], [given.columns[counted]], tickers, "the positions")
    counts = shares[~holdings.is_cash & ~np.isnan(shares)].tolist()
    _refuse_weights("positions", counts, in_fractions or valued is not None)
    bonds = bond_rows(given, columns, counted, shares, values)
    _doubt_classes(given[~(holdings.is_cash | bonds.is_nominal | bonds.has_terms)])
    own = columns.stated_units("", len(given)) or [""] * len(given)
    units = list(own if valued is None else columns.units(valued) or [""] * len(given))
    # The quantity of a row of cash without a value is its amount, in the row's currency.
    for row in np.flatnonzero(holdings.is_cash & np.isnan(values)).tolist():
        values[row] = shares[row]
        units[row] = own[row] or names.cash_currency(holdings.tickers[row], holdings.companies[row])
    return replace(holdings, shares=shares, values=values, units=units, currencies=own, bonds=bonds)


def _doubt_classes(table: pd.DataFrame) -> None:
    """Warn of several classes, such as stocks and options. Bonds are judged by their prices."""
    for name in table.columns:
        if _CLASS.fullmatch(names.word(name)):
            is_debt = np.array([_DEBT.search(str(x)) is not None for x in table[name]], bool)
            cure = "If they are not, drop the other rows."
            _doubt_mixed(table.loc[~is_debt, [name]], _CLASS, "All were taken as shares.", cure)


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
    return name == "shares" or not (is_weight(name) or is_amount(name) or _are_weights(counts))


def checked_shares(key: str, given: Any, in_fractions: bool) -> dict[str, float]:
    shares: dict[str, float] = checks.WEIGHTS.check(key, given)
    _refuse_weights(key, list(shares.values()), in_fractions)
    return shares


def _are_weights(sizes: list[float]) -> bool:
    return any(size % 1 for size in sizes) and max(map(abs, sizes)) <= 1


def _refuse_weights(key: str, shares: list[float], in_fractions: bool) -> None:
    is_whole = len(shares) > 1 and abs(sum(shares) - 1) < 1e-9
    if _are_weights(shares) and (is_whole or not in_fractions):
        raise InputError(
            f"The {key} look like weights. Give numbers of shares here, or give the weights to "
            "solve as holdings=."
        )


def _rows_of(given: Any, what: str) -> tuple[Holdings, Columns | None]:
    """The rows without their sizes, and for a table the columns that may hold those."""
    if given.ndim == 1:
        return _of_tickers(given.index.tolist()), None
    header = given.columns.tolist()
    ticker = identifier_column(given, header, what)
    tickers = given.index.tolist() if ticker is None else given.iloc[:, ticker].tolist()
    companies: list[Any] = [None] * len(given)
    if (company := names.find(header, names.COMPANY)) is not None:
        companies = [None if pd.isna(name) else name for name in given.iloc[:, company]]
    holdings = Holdings(
        tickers, companies, _position_codes(tickers, given), details=_details(given)
    )
    holdings = _with_dates(holdings, given)
    cure = "To check one alone, keep its rows, or give read_holdings account=."
    _doubt_mixed(given[~holdings.is_cash], _OWNER, "They were added up as one fund.", cure)
    return holdings, Columns.of(given, without=ticker)


def _details(table: pd.DataFrame) -> list[dict[str, Any]]:
    header = table.columns.tolist()
    wanted = {"class": names.ASSET_CLASS, "issuer": names.ISSUER, "terms": names.BOND_TERMS}
    found = {key: at for key, x in wanted.items() if (at := names.find(header, x)) is not None}
    if found and (at := names.find(header, names.SECTOR)) is not None:
        found["sector"] = at
    cells = [table.iloc[:, at].tolist() for at in found.values()]
    rows = (zip(found, row, strict=True) for row in zip(*cells, strict=True))
    return [{key: cell for key, cell in row if pd.notna(cell)} for row in rows]


def _of_tickers(tickers: list[Any], weights: Floats | None = None) -> Holdings:
    return Holdings(tickers, [None] * len(tickers), table_codes(tickers, None), weights)


def _with_dates(holdings: Holdings, table: pd.DataFrame) -> Holdings:
    """Add the dates that a table, or the file that it was read from, states for its rows.

    Several dates are those of the values if most rows have the last, and else those of purchases.
    If each date lists much the same positions, the table may be a history.
    """
    stated = table.attrs.get(READING, {}).get("date")
    holdings, dates = holdings.dated(stated and dt.date.fromisoformat(stated)), None
    if (at := names.find(table.columns.tolist(), names.DAY)) is not None:
        with suppress(InputError):
            dates = dates_of(pd.Index(table.iloc[:, at]), "the holdings")
    if dates is None or np.isnat(dates).all():
        return holdings
    dates = dates.astype("M8[D]")
    counts = pd.Series(holdings.tickers).groupby(dates).nunique()
    if len(counts) > 1 and counts.min() > 1 and (2 * counts > len(set(holdings.tickers))).all():
        warn(
            f"{_WHAT} are much the same on {len(counts)} dates, and all were added up.",
            "If that is a history, keep the rows of one date. If they are lots, drop the dates.",
        )
        return replace(holdings, doubt=f"the positions of {len(counts)} dates were added up")
    last = np.nanmax(dates)
    if 2 * (dates < last).sum() >= (~np.isnat(dates)).sum():
        return holdings
    return replace(holdings, dates=np.where(np.isnat(dates), last, dates))


def _doubt_foreign_cash(holdings: Holdings, money: Money) -> None:
    """Warn of a bare amount of cash whose label names another currency than the fund's."""
    for label in compress(holdings.tickers, holdings.is_cash):
        if money.currency and names.cash_currency(label) not in ("", money.currency):
            cause = f"The amount of {label!r} is taken to be in {money.currency} already."
            warn(cause, "If it is not, give a table with a column 'currency'.")


def _doubt_mixed(table: pd.DataFrame, header: re.Pattern[str], fate: str, cure: str) -> None:
    """Warn if a column with such a header has several values."""
    for name, cells in table.items():
        is_size = cells.dtype.kind == "f" and bool((cells % 1).any())
        if (
            not is_size
            and header.fullmatch(names.word(name))
            and len(kinds := cells.dropna().unique()) > 1
        ):
            cause = f"{_WHAT} have several values in {name!r}: {listing(kinds, 5)}. {fate}"
            give([Notice(Figure.OTHER, cause, cure, kind="accounts" if header is _OWNER else "")])


def _sizes(table: Any, columns: Columns | None) -> tuple[pd.Series[Any], list[str] | None]:
    """The sizes, negative for short rows, and their currencies if they have any."""
    if columns is None:
        return table, None
    size = size_column(columns, "The holdings")
    sizes = table.iloc[:, size]
    if (is_short := short_rows(columns)) is not None:
        sizes = pd.Series(signed(columns.numbers(size), is_short), table.index, name=sizes.name)
    return sizes, columns.units(size)


def _signed_numbers(columns: Columns, column: int) -> Floats:
    return signed(columns.numbers(column), short_rows(columns))


def _shares_and_blanks(columns: Columns | None, sizes: Floats) -> tuple[Floats | None, Mask]:
    """The shares beside a table's sizes, or else its values; and the rows of unknown size."""
    shares, is_blank = None, np.isnan(sizes)
    if columns is None or np.nan_to_num(sizes).all():
        return shares, is_blank
    if (valued := market_value_column(columns)) is not None:
        shares = _signed_numbers(columns, valued)
        is_blank |= np.isnan(shares) & (sizes == 0)
    for at in columns.numeric:  # a reader gives a blank size the weight 0, and keeps its column
        cells = columns.numbers(at)
        if is_weight(columns.header[at]) and np.array_equal(np.nan_to_num(cells) == 0, sizes == 0):
            is_blank |= np.isnan(cells)
    with suppress(InputError):  # which column has the shares may not be clear
        if (counted := shares_column(columns, "The holdings")) is not None:
            shares = _signed_numbers(columns, counted)
            is_blank &= shares != 0
    return shares, is_blank


def _by_value(columns: Columns | None, weights: Floats) -> Floats | None:
    """The weights by the market values, with a warning, if rounding cannot explain the gap."""
    if columns is None or (valued := market_value_column(columns)) is None:
        return None
    values = _signed_numbers(columns, valued)
    is_valued = ~np.isnan(values)
    if len(set(columns.units(valued) or ())) > 1 or not (total := np.abs(values[is_valued]).sum()):
        return None
    implied = np.where(is_valued, values * np.abs(weights[is_valued]).sum() / total, weights)
    if (gap := np.abs(implied - weights).max()) <= ROUNDED:
        return None
    warn(
        f"The holdings' weights are up to {gap:.1%} off those that {columns.header[valued]!r} "
        "implies. The weights are used.",
        "Drop the column that is wrong.",
    )
    return implied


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


def _position_codes(tickers: list[Any], table: pd.DataFrame) -> list[Codes]:
    """The security codes of each position.

    A position that is identified by its ISIN also keeps its ticker, to match scores that have no
    ISINs.
    """
    codes = table_codes(tickers, table)
    if not code_kind("", tickers):
        return codes
    column = names.find(table.columns.tolist(), names.PLAIN_TICKER)
    if column is None:
        return codes
    return [own | {"ticker": t} for own, t in zip(codes, table.iloc[:, column], strict=True)]


# A real fund's holdings by date, as one list of positions with a weight for each date.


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
    return sorted(dates), _history_of([by_date[day] for day in sorted(dates)])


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
    weights = np.column_stack([to_weights(each, units) for each in sizes.T])
    ever = np.flatnonzero(weights.any(axis=1))
    order = np.argsort(np.array(_unique(dates)))
    return sorted(dates), _of_tickers(table.columns[ever].tolist(), weights[ever][:, order])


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


def _history_of(by_date: list[Holdings]) -> Holdings:
    """The holdings of all dates as one list of rows, with weights and shares for each date."""
    sizes: dict[tuple[Any, ...], Floats] = {}
    dates: dict[tuple[Any, ...], Dates] = {}
    details: dict[tuple[Any, ...], Mapping[str, Any]] = {}
    for at, holdings in enumerate(by_date):
        lots = Counter[Any]()
        for row in range(len(holdings.tickers)):
            key = holdings.tickers[row], holdings.companies[row], tuple(holdings.codes[row].items())
            lots[key] += 1
            entry = sizes.setdefault((*key, lots[key]), np.zeros((3, len(by_date))))
            stated = dates.setdefault((*key, lots[key]), np.full(len(by_date), "NaT", "M8[D]"))
            details[(*key, lots[key])] = holdings.details[row] if holdings.details else {}
            stated[at] = "NaT" if holdings.dates is None else holdings.dates[row]
            entry[0, at] = cast(Floats, holdings.weights)[row]
            entry[1, at] = np.nan if holdings.shares is None else holdings.shares[row]
            entry[2, at] = entry[0, at] if holdings.by_value is None else holdings.by_value[row]
    tickers, companies, codes = ([key[part] for key in sizes] for part in range(3))
    weights, shares, by_value = np.reshape([*sizes.values()], (-1, 3, len(by_date))).swapaxes(0, 1)
    joined = Holdings(tickers, companies, list(map(dict, codes)), weights, shares, by_value)
    doubt = joined_notes(*(each.doubt for each in by_date))
    has_amounts = any(each.capital.was_read or each.capital.value > 0 for each in by_date)
    stated_on, capital = np.array([*dates.values()], "M8[D]"), Capital(np.nan, was_read=has_amounts)
    return replace(
        joined, dates=stated_on, doubt=doubt, capital=capital, details=[*details.values()]
    )


# Match holdings to the assets of the returns and to their scores. Every call does it here.


@dataclass(frozen=True)
class Matched:
    """Holdings with the scores of all the assets of a call.

    `places` has the position among those assets of each row of the `holdings`, and -1 for cash.
    Lots of one security share a place.
    """

    holdings: Holdings
    scores: AssetScores
    places: Positions

    @cached_property
    def first_rows(self) -> dict[int, int]:
        """For each asset that the holdings list, in their order, its first row."""
        first: dict[int, int] = {}
        for row in self.holdings.securities:
            first.setdefault(int(self.places[row]), row)
        return first

    @cached_property
    def companies(self) -> dict[int, Any]:
        """By place, the name that the holdings give each asset that has one."""
        named = ((row, self.holdings.companies[row]) for row in self.holdings.securities[::-1])
        return {int(self.places[row]): name for row, name in named if name}

    def by_asset(self, figures: Floats | Mask) -> Floats:
        """The sum of these figures over each asset's rows."""
        sums, rows = np.zeros((len(self.scores.assets), *figures.shape[1:])), self.places >= 0
        np.add.at(sums, self.places[rows], figures[rows])
        return sums

    def oldest(self, dates: Dates) -> Dates:
        """The earliest of these dates among each asset's rows."""
        found, rows = np.full(len(self.scores.assets), "NaT", "M8[D]"), self.places >= 0
        np.fmin.at(found, self.places[rows], dates[rows])
        return found


class _Security(NamedTuple):
    """One position: the lots of a security, and its place among the priced assets or -1."""

    ticker: Any
    company: Any
    codes: Codes
    place: int
    rows: list[int]


def match_holdings(
    holdings: Holdings,
    table: ScoreTable,
    priced: Assets | None,
    needed: Callable[[AssetScores], list[Any]],
    for_orders: bool,
) -> Matched:
    """Find each holding among the `priced` assets and in the score table.

    The priced assets come first and in their order, as in a solve. The other holdings follow, and
    then the further tickers that are `needed`. An asset takes the ticker that it is held under,
    except `for_orders`, which name it as the returns do.
    """
    securities = _securities(holdings, table, priced)
    labels = [] if priced is None else list(priced.labels)
    places, free = np.full(len(holdings.tickers), -1), set(range(len(labels)))
    own: dict[int, _Security] = {}
    for security in securities:
        place = security.place if security.place in free else len(labels)
        if place == len(labels):
            labels.append(security.ticker)
        free.discard(place)
        own[place], places[security.rows] = security, place

    def scored(labels: list[Any]) -> AssetScores:
        held_as = [own[at].ticker if at in own else label for at, label in enumerate(labels)]
        codes = [own[at].codes if at in own else {} for at in range(len(labels))]
        in_use = None if for_orders else np.isin(np.arange(len(labels)), list(own))
        shown, other = (labels, held_as) if for_orders else (held_as, labels)
        return AssetScores(table, as_assets(shown), codes, in_use, held_as, other)

    scores = scored(labels)
    if absent := needed(scores):
        scores = scored(labels + absent)
    scores.warn_unmatched()
    return Matched(holdings, scores, places)


def as_assets(tickers: list[Any]) -> Assets:
    return Assets(pd.Index(tickers, dtype=object), "the holdings", unique=False)


def _securities(holdings: Holdings, table: ScoreTable, priced: Assets | None) -> list[_Security]:
    """Group the rows into securities: lots are linked by a code, a ticker, a score or a price."""
    rows = holdings.securities
    tickers, codes = [holdings.tickers[i] for i in rows], [holdings.codes[i] for i in rows]
    rated = AssetScores(table, as_assets(tickers), codes, np.zeros(len(rows), dtype=bool))
    coded = {row for row, how in zip(rated.rows.tolist(), rated.how, strict=True) if how in KINDS}
    if priced is not None:
        priced = AssetScores(table, priced, in_use=np.zeros(len(priced), dtype=bool)).assets
    found: list[_Security] = []
    linked: dict[Any, list[int]] = defaultdict(list)
    for row, ticker, own, score in zip(rows, tickers, codes, rated.rows.tolist(), strict=True):
        lot = _Security(ticker, holdings.companies[row], own, _place(ticker, own, priced), [row])
        links: list[Any] = [(kind, own[kind]) for kind in KINDS if kind in own]
        links += [listing_key(ticker)] * bool(ticker_key(ticker).strip("-"))
        links += [("score", score)] * (score in coded) + [("place", lot.place)] * (lot.place >= 0)
        earlier = (at for link in links for at in linked[link])
        at = next((at for at in earlier if _is_same(found[at], lot, holdings.match_names)), None)
        if at is None:
            at = len(found)
            found.append(lot)
        else:
            found[at] = _with_lot(found[at], lot)
        for link in links:
            linked[link].append(at)
    return found


def _place(ticker: Any, codes: Codes, priced: Assets | None) -> int:
    """A holding's position among the priced assets, or -1. Codes come first: tickers get reused."""
    if priced is None:
        return -1
    identifiers = [*(codes[kind] for kind in KINDS if kind in codes), ticker, codes.get("ticker")]
    found = [keys for each in identifiers if ticker_key(each) and (keys := priced.keys_of(each))]
    return priced.position[min(found, key=len)[0]] if found else -1


def _is_same(one: _Security, other: _Security, match_names: bool) -> bool:
    """Whether two lots that are linked are the same position."""
    if any(kind in one.codes and kind in other.codes for kind in ("ISIN", "CUSIP")):
        return not differ(one.codes, other.codes)
    if "SEDOL" in one.codes and one.codes["SEDOL"] == other.codes.get("SEDOL"):
        return True
    if one.company is None or other.company is None:
        return not differ(one.codes, other.codes)
    return not match_names or same_company(one.company, other.company)


def _with_lot(first: _Security, lot: _Security) -> _Security:
    return _Security(
        first.ticker,
        first.company or lot.company,
        lot.codes | first.codes,
        lot.place if first.place < 0 else first.place,
        first.rows + lot.rows,
    )


def absent_but_relevant(
    scores: AssetScores, mandate: Mandate, has_universe: bool, day: dt.date | None
) -> list[Any]:
    """The tickers that are not among the assets yet, but that a rule concerns.

    A fund can also break a rule by not holding an index member, a required asset or a sector.
    """
    index: Any = mandate.index_weights
    whole_table = mandate.group_limits or mandate.limits or mandate.issuer or isinstance(index, str)
    named = [*scores.table.assets().labels] if whole_table and not has_universe else []
    if isinstance(index, DatedWeights):
        index = None if has_universe else value_on(index, day and max(day, min(index)), "index")
    for given in (index, mandate.min_weight, mandate.holdings):
        named += list(given) if isinstance(given, dict) else []
    absent = {ticker_key(each): each for each in named if not scores.assets.keys_of(each)}
    return [ticker for key, ticker in absent.items() if key not in (ticker_key(CASH), OTHERS)]


def _is_issuer(scores: AssetScores, name: Any, label: Any) -> bool:
    """Whether the name in an asset's row is the ticker of another row."""
    return ticker_key(name) != ticker_key(label) and scores.table.knows(name)


def without_namesakes(matched: Matched, has_index: bool, is_replay: bool) -> Matched:
    """Remove the score of each holding that shares only its ticker with the rated company.

    Differing company names overrule a match by ticker, but never a match by code. The index loses
    that ticker's data too. In a replay that would change the index's return, so an error asks the
    user to decide.
    """
    scores, how, own = matched.scores, matched.scores.how, matched.companies
    labels = scores.assets.labels
    if differing := [labels[at] for at in matched.first_rows if how[at] == OTHER_CODE]:
        warn(
            f"{listing(differing)} share their ticker with a rated security, but not its ISIN, "
            "SEDOL or CUSIP, and count as unrated.",
            "If they are the same, correct the code.",
            Figure.RATING,
        )
    if not matched.holdings.match_names:
        return matched
    rated = scores.companies()
    by_ticker = [at for at in matched.first_rows if how[at] in (BY_TICKER, BY_LISTING)]
    # A bond is named after its terms, and its row in the scores perhaps by its issuer's ticker.
    by_ticker = [
        at
        for at in by_ticker
        if not (at in own and rated[at])
        or not (
            names.BOND_LABEL.search(f"{labels[at]}|{own[at]}")
            or _is_issuer(scores, rated[at], labels[at])
        )
    ]
    doubts = doubtful_matches(
        [scores.assets.keys[at] for at in by_ticker],
        [own.get(at) for at in by_ticker],
        [rated[at] for at in by_ticker],
    )
    if not (doubtful := list(compress(by_ticker, doubts))):
        return matched
    cases = (
        f"{labels[at]} ({own[at]}" + (f", not {rated[at]})" if rated[at] else ")")
        for at in doubtful
    )
    count = f"{len(doubtful)} holdings seem" if len(doubtful) > 1 else "1 holding seems"
    cause = f"{count} to share only their ticker with a rated company"
    cure = "If they are the same, give match_names=False."
    if has_index and is_replay:
        raise InputError(
            f"{cause}: {listing(cases, 12)}. {cure} If not, give both tables a column of ISINs."
        )
    fate = "count as unrated, in the index too" if has_index else "count as unrated"
    warn(f"{cause}, and {fate}: {listing(cases, 5)}.", cure, Figure.RATING)
    others = np.isin(np.arange(len(how)), doubtful)
    scores = scores.only(assets=~others)
    scores.how = np.where(others, "none: the names differ", how).tolist()
    return replace(matched, scores=scores)
