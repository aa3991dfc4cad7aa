"""The readers of interest rates and of exchange rates."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.frames import READING, Reading
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._files.load import read_table
from greenfolio._files.reading import (
    Choice,
    by_date,
    date_column,
    drop_labelled_totals,
    is_numeric,
    joined,
    reading_of,
)
from greenfolio._files.table import FileOptions, Source, Table, sources_of
from greenfolio._mandate import checks
from greenfolio._mandate.money import doubt_sizes
from greenfolio._parsing import labels as names
from greenfolio._parsing.prices import pivot_long
from greenfolio._parsing.spellings import are_currencies, unit_of

# The reader of interest rates, which may be quoted per year, per period or as a discount.


#: FRED's series on a discount basis, and the days that each bill runs.
_BILL = re.compile(r"[dw]?tb(4wk|3|6|1yr)(?:ms)?")
_BILL_DAYS = {"4wk": 28, "3": 91, "6": 182, "1yr": 364}
#: No Treasury bill has paid more than this a year. If annualizing a column RF would give more, the
#: column is annual already.
_HIGHEST_RATE = 0.17
_PERIODS = {"day": 252, "week": 52, "month": 12, "year": 1}


def read_rates(
    source: Source,
    column: str | None = None,
    percent: bool = True,
    *,
    per: str | None = None,
    **options: Unpack[FileOptions],
) -> pd.Series[float]:
    """Read interest rates, as annual fractions by date, for `risk_free`.

    Unless `per` is given, two kinds of column are recognized by name. FRED's Treasury bill rates,
    such as `DTB3`, are quoted as discounts and are converted to yields. Ken French's `RF` is
    quoted per period and is annualized, with a warning.

    Parameters
    ----------
    source : path or open file
        Delimited text such as CSV (plain or gzipped), a workbook or a Parquet file.
        It needs a column of dates and a column of rates.
    column : str, optional
        The name of the column of rates. By default it is the only numeric column, or the one with
        a name such as `RF` or `rate`.
    percent : bool, default True
        True if 5 in the file means 5%, and False if 0.05 does. A cell such as 5% is always read
        as 0.05.
    per : {"year", "month", "week", "day"}, optional
        The period for which the rates are quoted. They are multiplied by 1, 12, 52 or 252. By
        default they are taken to be annual, apart from the two cases above.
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
            Accepted as by the other readers, but not used: a file of rates has no tickers.
        date_column : str
            The name of the column of dates.

    Returns
    -------
    pandas.Series
        The annual rates by ascending date, with 0.05 for 5%. Dates without a rate are left out,
        so the last rate holds over a holiday. `attrs["reading"]` says how the file was read.

    Raises
    ------
    InputError
        If the file cannot be read or has no dates, the column of rates cannot be identified, the
        dates or numbers are ambiguous, or `per` is not one of the four periods.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> rates = gf.read_rates(io.StringIO("DATE,DTB3\\n2024-01-01,.\\n2024-01-02,5.30"))
    >>> rates.round(4).tolist()
    [0.0546]
    """
    if per is not None:
        checks.one_of(*_PERIODS).check("per", per)
    table = read_table(source, options, "rates")
    date = _date_column(table)
    chosen = _rate_column(table, date) if column is None else table.column_named(column, "column")
    values, divided = table.in_percent(chosen, bool(percent))
    quoted = by_date(table, date, {chosen: values / 100 if divided else values}).iloc[:, 0].dropna()
    is_annual = per == "year" or (per is None and not _is_rf(quoted))
    if (
        is_annual
        and divided
        and 0 < quoted.abs().max() < 0.001
        and not table.in_percent(chosen, False)[1]
    ):
        warn(
            f"The rates in {table.name} were read as percent. If 0.05 means 5%, give percent=False."
        )
    elif is_annual and per is None:
        _doubt_period(quoted, table)
    if per is None:
        rates, basis = _annual(quoted, table)
    else:
        rates, basis = quoted * _PERIODS[per], f"per {per}"
        if rates.abs().median() > 1:
            warn(
                f"Read as per {per}, the rates in {table.name} make {rates.median():.0%} a year.",
                "Check per=.",
            )
    units = f"{'percent' if divided else 'fractions'}, {basis}"
    choice = Choice("a rate for each date", "none", date, [chosen], units)
    rates.attrs[READING] = reading_of(table, choice)
    return rates


def _date_column(table: Table) -> int:
    """Return the column of dates, once the rows of totals are dropped."""
    drop_labelled_totals(table, 0)
    if (date := date_column(table)) is None:
        raise InputError(f"{table.name} has no column of dates. Add one, or give date_column=.")
    return date


def _rate_column(table: Table, date: int) -> int:
    others = table.other_columns(date)
    numeric = [i for i in others if is_numeric(table, i) and any(table.texts(i))] or others
    if len(numeric) == 1:
        return numeric[0]
    if (named := table.find("rf", "obsvalue", "rate%", "rate")) is not None:
        return named
    choices = listing(repr(table.header[i]) for i in numeric)
    raise InputError(
        f"Cannot tell which column of {table.name} has the rates. Give column=, one of: {choices}."
    )


def _doubt_period(quoted: pd.Series[float], table: Table) -> None:
    """Warn if rates that were read as annual are so low that they may be per period.

    Annual rates have been near 0 for years at a time, so the warning is given only if the file has
    no header, or the column's name suggests a shorter period or a return.
    """
    largest, name = quoted.abs().max(), names.word(quoted.name)
    may_be_per_period = not table.has_header or re.search("monthly|weekly|return", name)
    per = _period(quoted) if may_be_per_period and len(quoted) > 1 else None
    if per is not None and 0 < largest * _PERIODS[per] < _HIGHEST_RATE / 2:
        warn(
            f"The rates in {table.name} were read as annual, and reach only {largest:.2%}.",
            f"If they are per {per}, give per={per!r}; if not, per='year'.",
        )


def _is_rf(quoted: pd.Series[float]) -> bool:
    return names.word(quoted.name) == "rf"


def _annual(quoted: pd.Series[float], table: Table) -> tuple[pd.Series[float], str]:
    """Return the annual yields, and a description of how the rates were quoted."""
    if bill := _BILL.fullmatch(names.word(quoted.name)):
        return _bill_yield(quoted, _BILL_DAYS[bill[1]]), "a discount"
    if not _is_rf(quoted):
        return quoted, "per year"
    if len(quoted) < 2:
        raise InputError(
            "A single RF does not show its period. Give per=, such as 'month' or 'year'."
        )
    if (per := _period(quoted)) is None or quoted.max() * _PERIODS[per] >= _HIGHEST_RATE:
        return quoted, "per year"
    warn(
        f"RF in {table.name} was read as Ken French gives it, per {per}, and multiplied by "
        f"{_PERIODS[per]}. If it is annual already, give per='year'."
    )
    return quoted * _PERIODS[per], f"per {per}"


def _period(rates: pd.Series[float]) -> str | None:
    days = np.median(np.diff(rates.index.to_numpy()) / np.timedelta64(1, "D"))
    return "day" if days < 5 else "week" if days < 10 else "month" if days < 40 else None


def _bill_yield(discount: pd.Series[float], days: int) -> pd.Series[float]:
    """Convert a bill's discount rate to the US Treasury's coupon-equivalent yield.

    That yield is based on the price paid, and on the number of days in the year that follows.
    """
    dates = pd.DatetimeIndex(discount.index)
    year = ((dates + pd.DateOffset(years=1)) - dates).days.to_numpy()
    price = 1 - discount.to_numpy() * days / 360
    simple = (1 / price - 1) * year / days
    if days > 183:  # a bond would pay a coupon in between
        late = days / year - 0.5
        simple = (np.sqrt((0.5 + late) ** 2 + 2 * late * (1 / price - 1)) - 0.5 - late) / late
    return pd.Series(simple, discount.index, name=discount.name)


# The reader of exchange rates, which publishers quote in either direction.


#: FRED's DEXJPUS is yen per dollar, and DEXUSEU dollars per euro. These are its codes.
_FRED = {
    "US": "USD", "EU": "EUR", "UK": "GBP", "JP": "JPY", "SZ": "CHF", "CA": "CAD", "AL": "AUD",
    "NZ": "NZD", "SD": "SEK", "NO": "NOK", "DN": "DKK", "CH": "CNY", "HK": "HKD", "SI": "SGD",
    "KO": "KRW", "TA": "TWD", "IN": "INR", "TH": "THB", "MA": "MYR", "SL": "LKR", "SF": "ZAR",
    "MX": "MXN", "BZ": "BRL", "VZ": "VES", "VE": "VES",
}  # fmt: skip
#: The ways to name a series. A `per` before or after the base is the number of its units.
_SERIES = [
    re.compile(pattern)
    for pattern in (
        r"(?:D|(?P<mean>A?))EX(?P<quote>[A-Z]{2})(?P<base>[A-Z]{2})",  # FRED
        r".*EXR\.(?:(?P<mean>[MQHA])(?=.*\.A\b)|\w)\.(?P<quote>[A-Z]{3})\.(?P<base>[A-Z]{3})\..+",
        r".*RXI\$(?P<quote>US)_N\.(?:B|(?P<mean>\w))\.(?P<base>[A-Z]{2})",  # the Federal Reserve
        r".*RXI_N\.(?:B|(?P<mean>\w))\.(?P<quote>[A-Z]{2})S?",
        r"FX(?P<mean>[MA])?(?P<base>[A-Z]{3})(?P<quote>CAD)",
        r"(?P<base>[A-Z]{1,2}\$|[A-Z]{3}) ?(?P<per>10*) ?= ?(?P<quote>[A-Z]{3})",  # A$1=USD
        r"(?P<quote>[A-Z]{3}) PER (?P<per>10* )?(?P<base>[A-Z]{3})",
        # In the market's spelling, EUR/USD is dollars per euro.
        r"(?P<per>10* ?)?(?P<base>[A-Z]{3})[/ _-]?(?P<quote>[A-Z]{3})(?:=X| CURNCY)?",
    )
]
#: The marks of a series that is no spot rate: an index of currencies, or a forward rate.
_NO_SPOT_RATE = re.compile(r"INDEX\b.*|.*\b(TWI|I44|JRXWTF\w+)\b.*|[A-Z]{3}\d+M/CHF")
#: The columns that tell the series of a long table apart, in SDMX and at the Swiss National Bank.
_DIMENSIONS = {
    "key": ("key", "d1", "d0", "pair", "currencypair"),
    "base": ("basecur", "currencydenom", "basecurrency"),
    "quote": ("quotecur", "quotecurrency", "currency"),
    "power": ("unitmult",),
    "period": ("freq", "d0"),
    "collection": ("collection", "exrsuffix"),
}
#: The largest median difference allowed between two sources of one rate. Sources fix their rates at
#: different hours, which explains only smaller differences.
_MOST_APART = 0.03


class Quote(NamedTuple):
    """What a series gives: units of `quote` for `per` units of `base`, perhaps as an average."""

    base: str
    quote: str
    per: float = 1.0
    is_average: bool = False


class Pair(NamedTuple):
    """The history of one currency pair. `rates` are units of `quote` per one unit of `base`."""

    base: str
    quote: str
    rates: pd.Series[float]


def read_exchange_rates(
    source: Source | Sequence[Source], **options: Unpack[FileOptions]
) -> pd.DataFrame:
    """Read exchange rates into a frame with dates down and currencies across.

    All rates are restated against one common currency, which is the one that occurs in the most
    pairs. If several files have a rate for the same date, the first file's rate is used.

    Parameters
    ----------
    source : path, open file, folder or list
        Delimited text such as CSV (plain or gzipped), a workbook or a Parquet file.
        It may hold the rates of the ECB, of the Federal Reserve (H.10), or of the central banks of
        Canada, Australia, Switzerland or Norway; FRED's daily series such as `DEXUSEU`; columns
        named like `EUR/USD` (dollars per euro), or a saved table that this function returned.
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
            Accepted as by the other readers, but not used: a file of rates has no tickers.
        date_column : str
            The name of the column of dates.

    Returns
    -------
    pandas.DataFrame
        The units of each currency per one unit of the common currency, whose own column comes
        first and is 1. Pass it as `exchange_rates`. `attrs["reading"]` says how it was read.

    Raises
    ------
    InputError
        If a file cannot be read or has no dates, a column's currency pair cannot be identified, a
        rate is 0 or less or is an average over a period, no rate links a currency to the others,
        or two files differ by a median of more than 3%.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_exchange_rates(io.StringIO("DATE,DEXUSEU\\n2024-01-02,1.25")).iloc[0].to_dict()
    {'USD': 1.0, 'EUR': 0.8}
    """
    pairs, readings = [], []
    for each in sources_of(source, "exchange rates"):
        found, reading = _pairs_of(read_table(each, options, "rates"))
        pairs += found
        readings.append(reading)
    rates = _in_common_currency(pairs)
    doubt_sizes(rates, "The rates", "Name each column like EUR/USD, which is dollars per euro.")
    common = rates.columns[0]
    rates.attrs[READING] = Reading(joined(readings), units=f"per {common}")
    return rates


def _pairs_of(table: Table) -> tuple[list[Pair], Reading]:
    date = _date_column(table)
    value, places = table.find("obsvalue", "value", "rate"), _dimensions(table)
    if value is not None and ("key" in places or {"base", "quote"} <= places.keys()):
        used, (frame, quotes) = [value], _long_series(table, date, value, places)
    else:
        by_column = _wide_series(table, date)
        frame = by_date(table, date, {i: table.numbers(i).values for i in by_column})
        used, quotes = list(by_column), list(by_column.values())
    if frame.columns.has_duplicates:
        raise InputError(f"{table.name} has two columns of one name. Keep one of each.")
    if (bad := frame <= 0).any(axis=None):
        day, name = frame.index[bad.any(axis=1)][0], frame.columns[bad.any()][0]
        raise InputError(
            f"{table.name} has a rate of 0 or less for {name}, as on {day:%Y-%m-%d}. Leave a "
            "missing rate empty."
        )
    pairs = [each for each in _pairs(frame, quotes, table.name) if len(each.rates)]
    if not pairs:
        raise InputError(f"{table.name} holds no rate. Export or download it again.")
    choice = Choice("exchange rates by date", "the header", date, used, "")
    return pairs, reading_of(table, choice)


def _dimensions(table: Table) -> dict[str, int]:
    found = {role: table.find(*spellings) for role, spellings in _DIMENSIONS.items()}
    return {role: column for role, column in found.items() if column is not None}


def _wide_series(table: Table, date: int) -> dict[int, Quote]:
    """The pair in each column of rates, by its name or by the rows above its data."""
    quotes, others = {}, []
    for i in (i for i in table.other_columns(date) if is_numeric(table, i)):
        name = table.header[i].upper()
        if re.fullmatch("[A-Z]{3}", name):
            quotes[i] = Quote("", name)
        elif quote := _quote_of([name, *_facts(table, i)], table.name):
            quotes[i] = quote
        else:
            others.append(table.header[i])
    if not quotes:
        raise _unknown(table.name, table.header)
    if others:
        table.left_out["no spot rates"] = others
    return quotes


def _facts(table: Table, column: int) -> list[str]:
    """The cells above a column's data, and last the pair that rows of unit and currency make."""
    rows = [row for row in table.heads if row[0] and sum(map(bool, row)) > len(row) / 2]
    facts = {names.word(row[0]): row[column].upper() for row in rows}
    unit = facts.get("unit", "").replace("CURRENCY", facts.get("currency", "")).replace(":", "")
    # A list of series may stand above the table, as at the Bank of Canada. It is not by column.
    own = [fact for label, fact in facts.items() if not label.startswith("fx")]
    return [*own, unit.replace("_", " ")]


def _long_series(
    table: Table, date: int, value: int, places: dict[str, int]
) -> tuple[pd.DataFrame, list[Quote]]:
    """The series of a table with a row for each rate, as columns, and the pair in each."""
    rows = list(zip(*map(table.texts, places.values()), strict=True))
    found = {row: _quote_beside(dict(zip(places, row, strict=True)), table) for row in set(rows)}
    labels = {row: " ".join(filter(None, row)) for row in found}
    keys = [labels[row] for row in rows]
    frame = pivot_long(table.dates(date), keys, table.numbers(value).values, table.name)
    quotes = {labels[row]: quote for row, quote in found.items() if quote}
    kept = [label for label in frame.columns if label in quotes]
    if others := [label for label in frame.columns if label not in quotes]:
        table.left_out["no spot rates"] = others
    return frame[kept], [quotes[label] for label in kept]


def _quote_beside(cells: dict[str, str], table: Table) -> Quote | None:
    """The pair that a long table's row is about, from its cells by their role."""
    key, period = cells.get("key", "").upper(), cells.get("period", "")
    if not any(cells.values()):
        return None
    if table.find("d0") is not None:  # the Swiss National Bank: JPY100 is francs for 100 yen
        key = re.sub(r"^([A-Z]{3})(10*)$", r"\2 \1", key) + "/CHF"
    quote = _quote_of([key or f"{cells.get('base')}/{cells.get('quote')}"], table.name)
    if quote is None:
        return None
    power = cells.get("power", "0")
    if not re.fullmatch(r"\d", power):
        raise InputError(f"{table.name} has a rate whose UNIT_MULT is {power!r}. Fill it in.")
    is_mean = period == "M0" or (period in tuple("MQHA") and cells.get("collection", "E") != "E")
    return quote._replace(per=quote.per * 10 ** int(power), is_average=quote.is_average or is_mean)


def _quote_of(texts: list[str], file: str) -> Quote | None:
    """The pair that the first telling one of a series' texts names; None if it is no spot rate."""
    if any(map(_NO_SPOT_RATE.fullmatch, texts)):
        return None
    for match in filter(None, (each.fullmatch(text) for text in texts for each in _SERIES)):
        parts = match.groupdict()
        codes = (parts.get(side, "US") for side in ("base", "quote"))
        base, quote = (_FRED.get(code) or unit_of(code) for code in codes)
        if len(base) == len(quote) == 3 and (are_currencies([base]) or are_currencies([quote])):
            return Quote(base, quote, float(parts.get("per") or 1), parts.get("mean") is not None)
    raise _unknown(file, texts[:1])


def _pairs(frame: pd.DataFrame, quotes: list[Quote], file: str) -> Iterator[Pair]:
    """The pair in each column. An average is left out if the pair has rates of single dates too."""
    series = list(zip(frame.columns, quotes, strict=True))
    if codes := {name: each.quote for name, each in series if not each.base}:
        base = _base_of(frame[list(codes)].rename(columns=codes), file)
        yield from (Pair(base, c, frame[name].dropna()) for name, c in codes.items() if c != base)
    single = {each[:2] for name, each in series if not each.is_average and frame[name].any()}
    for name, each in series:
        if each.is_average and each[:2] not in single and frame[name].any():
            raise InputError(
                f"{name} in {file} is an average over each period, not the rate on a single date. "
                "Download the daily series."
            )
        if each.base and not each.is_average:
            yield Pair(each.base, each.quote, frame[name].dropna() / each.per)


def _base_of(frame: pd.DataFrame, file: str) -> str:
    """Return the currency against which the columns are quoted.

    It is the currency whose column is all 1, or else the euro, for which the ECB gives no column.
    """
    if not any(are_currencies([code]) for code in frame.columns):
        raise _unknown(file, frame.columns.tolist())
    for code, column in frame.items():
        if set(column.dropna()) == {1}:
            return str(code)
    if "EUR" in frame:
        raise InputError(
            f"Cannot tell in which currency the rates of {file} are quoted. Add a column of 1s for "
            "that currency, or name each column like EUR/USD, which is dollars per euro."
        )
    if "USD" not in frame:
        warn(
            f"The rates of {file} were taken as the ECB gives them, in units per euro.",
            "If they are per another currency, add a column of 1s for that currency.",
        )
    return "EUR"


def _unknown(file: str, header: list[str]) -> InputError:
    return InputError(
        f"Cannot tell which exchange rate {listing(map(repr, header), 6)} in {file} is. Name each "
        "column like EUR/USD, which is dollars per euro, or give a central bank's own file."
    )


def _in_common_currency(pairs: list[Pair]) -> pd.DataFrame:
    """Restate all pairs against the currency that occurs in the most pairs.

    A currency that has no direct rate to the common one is linked to it through other pairs.
    """
    counts = Counter(code for pair in pairs for code in (pair.quote, pair.base))
    common = max(counts, key=lambda code: (counts[code], code == "USD", code == pairs[0].base))
    dates = np.concatenate([pair.rates.index for pair in pairs])
    days = pd.DatetimeIndex(np.unique(dates), name="date")
    known = {common: pd.Series(1.0, days)}
    while pairs:
        at = next((i for i, p in enumerate(pairs) if p.base in known or p.quote in known), None)
        if at is None:
            apart = listing(f"{pair.base}/{pair.quote}" for pair in pairs)
            raise InputError(f"No rate links {apart} to {common}. Add a file that has one.")
        base, quote, rates = pairs[at]
        pairs = pairs[:at] + pairs[at + 1 :]
        if base not in known or quote == common:
            base, quote, rates = quote, base, 1 / rates
        _add(known, quote, known[base] * rates.reindex(days))
    return pd.DataFrame(known)


def _add(known: dict[str, pd.Series[float]], code: str, rates: pd.Series[float]) -> None:
    earlier = known.setdefault(code, rates)
    apart = (rates / earlier - 1).abs().dropna()
    if len(apart) and apart.median() > _MOST_APART:
        raise InputError(
            f"The files disagree on {code}, by a median of {apart.median():.0%}. One of them may "
            "be quoted the other way round: check its header, or leave it out."
        )
    known[code] = earlier.fillna(rates)
