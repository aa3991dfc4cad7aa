"""Recognize and read the prices, returns and scores that data vendors export."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import takewhile, zip_longest

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._base.text import is_missing
from greenfolio._files.layout import leave_other_table, table_below, table_of
from greenfolio._files.table import (
    FileOptions,
    Grid,
    Known,
    Rows,
    Table,
    carried_on,
    filled,
    fitted,
    has_data,
    is_figure,
    stock_of_file,
)
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import could_be_date, dates_across, holds_dates
from greenfolio._parsing.spellings import read_number, unit_of


def _blocks_table(
    grid: Grid, at: int, tickers: list[str], fields: list[str], layout: str, skip: int = 0
) -> Table:
    """Build a table with a ticker and a field for each column.

    Columns without a field are the gaps between blocks.
    """
    labels = [field and (ticker or field) for ticker, field in zip(tickers, fields, strict=True)]
    table = table_below(grid, at, labels, skip)
    table.known = Known(layout, fields=[fields[place] for place in table.places])
    return table


def _spread(headings: list[str], below: list[str]) -> list[str]:
    """Repeat each heading, which the file names only once, over all the columns of its block."""
    return carried_on(fitted(headings, len(below)))


# Bloomberg's histories: one stock's fields, or a block of fields for each of many.
#
#     ,AAA US Equity,,BBB US Equity,
#     Dates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME
#
# A block may have its own column of dates. A row with the full names of the fields may stand
# between the row of securities and the row of fields.


_SECURITY = re.compile(r"\S.* (Equity|Index|Curncy|Comdty|Corp|Govt)", re.I)
_FIELD = re.compile(r"(PX|TOT|CHG|DAY_TO|CUR|EQY|ESG|FUND)_[A-Z0-9_]+|LAST_PRICE")


def bloomberg_header(grid: Grid) -> int | None:
    """The row of fields; in blocks without one, the row of securities."""
    for at, (_, cells) in enumerate(grid.rows[:20]):
        below = grid.rows[at + 1][1] if at + 1 < len(grid.rows) else [""]
        dated = any(is_figure(cell) for cell in below[:2]) and "ticker" not in grid.words[at]
        is_first = grid.words[at][0] in ("", "date", "dates")
        if dated and is_first and any(map(_FIELD.fullmatch, cells[:80])):
            return at if _securities(grid, at) or not any(map(_SECURITY.fullmatch, below)) else None
        if dated and is_first and at and _securities(grid, at) and not has_data(cells):
            return at
        if _SECURITY.fullmatch(cells[0]) and could_be_date(below[0]):
            return at
    return None


def read_bloomberg(grid: Grid, at: int) -> Table:
    fields = grid.labels(at)
    if _SECURITY.fullmatch(fields[0]):
        return _bare_blocks(grid, at)
    securities = _securities(grid, at)
    if len(filled(securities)) < 2:
        table = table_below(grid, at)
        table.known = Known("Bloomberg, one security", stock=next(iter(filled(securities)), None))
        table.known.values = {"prices": 1} if len(table.header) == 2 else {}
        return table
    fields[0] = fields[0] or "Dates"
    return _blocks_table(grid, at, _spread(securities, fields), fields, "Bloomberg, in blocks")


def _securities(grid: Grid, at: int) -> list[str]:
    """The nearest row above that names securities, with its other cells emptied."""
    for row in reversed(range(at)):
        found = [cell if _SECURITY.fullmatch(cell) else "" for cell in grid.labels(row)]
        if any(found):
            return found
    return []


def _bare_blocks(grid: Grid, at: int) -> Table:
    """Read the BDH formula's output: each security above its dates and one column of values."""
    first = grid.labels(at + 1)
    fields = ["Date" if could_be_date(cell) else cell and "PX_LAST" for cell in first]
    return _blocks_table(grid, at, _spread(grid.labels(at), fields), fields, "Bloomberg, in blocks")


# Datastream's series, with the dates down or across.
#
#     Name,ALPHA - TOT RETURN IND,#ERROR          NAME,ISIN,2022,2023
#     Code,AAA(RI),                               ALPHA,US0000000010,100.5,102.1
#
# A series whose request failed is named #ERROR, and has a message in place of numbers.


_CODE = re.compile(r"(.+?)\((\w+#?\w*)\)(?:~\S+)?")
_NAME = re.compile(
    r"(.+) - (TOT RETURN IND|PRICE INDEX|MARKET VALUE|TURNOVER BY VOLUME)(?: \(~.*\))?"
)
_FIELDS = {"RI": "Total Return Index", "TOT RETURN IND": "Total Return Index"}
_FIELDS |= {"P": "Price", "PI": "Price", "PRICE INDEX": "Price", "P#T": "Price", "P#S": "Price"}
_CURRENCIES = {"U$": "USD", "E": "EUR", "SF": "CHF", "Y": "JPY", "K$": "HKD"}
_CURRENCIES |= {"SK": "SEK", "NK": "NOK", "DK": "DKK"}


def datastream_header(grid: Grid) -> int | None:
    for at, words in enumerate(grid.words[:10]):
        if words[0] not in ("name", "code") or at + 1 == len(grid.rows):
            continue
        labels = grid.labels(at)
        down = grid.words[at + 1][0] == "code" or "#ERROR" in labels
        if down or any(_NAME.fullmatch(cell) or _CODE.fullmatch(cell) for cell in labels[1:80]):
            later = (cells[0] for _, cells in grid.rows[at + 1 : at + 5])
            return at if any(cell[:1].isdigit() and is_figure(cell) for cell in later) else None
        if words[:2] in (["name", "isin"], ["name", "code"]) and len(dates_across(labels)) > 1:
            return at
    return None


def read_datastream(grid: Grid, at: int) -> Table:
    return _dates_across(grid, at) if dates_across(grid.labels(at)) else _dates_down(grid, at)


def _dates_across(grid: Grid, at: int) -> Table:
    table = table_below(grid, at)
    table.known = Known("Datastream, dates across", ticker=1)
    rows = enumerate(zip(table.texts(0), table.texts(1), strict=True))
    failed = [
        i for i, (name, code) in rows if name == "#ERROR" or (is_missing(name) and is_missing(code))
    ]
    _warn_of_failed("rows", table.rows[failed].tolist(), grid.name)
    table.leave_out("failed requests", failed)
    codes = [_CODE.fullmatch(code) for code in table.texts(1)]
    if all(codes):
        table.put(1, [code[1] for code in codes if code])
        fields = [code[2] for code in codes if code]
    else:
        fields = [name.rpartition(" - ")[2] for name in table.texts(0) if " - " in name]
    table.known.field_name = _only(fields)
    return table


def _dates_down(grid: Grid, at: int) -> Table:
    further = list(takewhile(lambda words: words[0] in ("code", "currency"), grid.words[at + 1 :]))
    labels = grid.labels(at)
    coded = [words[0] for words in further[:1]] == ["code"]
    codes = grid.labels(at + 1) if coded else labels
    shared = _only([name.rpartition(" - ")[2] for name in labels[1:] if name not in ("", "#ERROR")])
    columns = zip_longest(labels[1:], codes[1:], fillvalue="")
    series = [_series(name, code, shared) for name, code in columns]
    failed = [i + 2 for i, (_, field) in enumerate(series) if field == "#ERROR"]
    _warn_of_failed("columns", failed, grid.name, grid.warnings.append)
    tickers, fields = (list(part) for part in zip(("Date", "Date"), *series, strict=True))
    if further and further[-1][0] == "currency":
        grid.currencies = _units(grid.labels(at + len(further)), fields)
    table = _blocks_table(grid, at, tickers, fields, "Datastream, dates down", len(further))
    named = [each for each in fields[1:] if each not in ("", "#ERROR", "Price")]
    table.known.field_name = _only(named)
    return table


def _only(names: list[str]) -> str | None:
    return names[0] if len(set(names)) == 1 else None


def _units(codes: list[str], fields: list[str]) -> dict[int, str]:
    """Return the currency of each column.

    Under its pound sign, Datastream gives prices in pence and other figures in pounds.
    """
    return {
        i: "GBp" if (code, field) == ("\u00a3", "Price") else _CURRENCIES.get(code) or unit_of(code)
        for i, (code, field) in enumerate(zip(codes, fields, strict=False))
    }


def _series(name: str, code: str, shared: str | None) -> tuple[str, str]:
    """The ticker and the field of a column."""
    if name in ("#ERROR", ""):
        return name, name
    found = _CODE.fullmatch(code) or _NAME.fullmatch(name)
    if found is None and shared and " - " in name:
        return name.rpartition(" - ")[0] if code in ("", name) else code, shared
    if found is None:
        return code or name, "Price"
    ticker = found[1] if found.re is _CODE or code in ("", name) else code
    return ticker, _FIELDS.get(found[2], found[2])


def _warn_of_failed(
    what: str, places: list[int], name: str, say: Callable[[str], None] = warn
) -> None:
    if places:
        say(f"Datastream had no data for {what} {listing(places)} of {name}, which were left out.")


# LSEG Workspace's screener, whose header takes up to three rows.
#
#     Identifier (RIC),Company Name,ESG Score,,
#     ,,FY0,FY-1,FY-2
#
# The column of the latest year keeps the field's name. Earlier years get their period appended, as
# in "ESG Score FY-1".


_PERIOD = re.compile(r"F[YQI](0|-\d\d?|\d{4})")


def lseg_header(grid: Grid) -> int | None:
    periods = _row_of_periods(grid)
    above = () if periods is None else reversed(range(max(periods - 3, 0), periods))
    return next((at for at in above if grid.words[at][0]), None)


def _row_of_periods(grid: Grid) -> int | None:
    """The last row of the header, which holds nothing but periods."""
    for at, (_, cells) in enumerate(grid.rows[:10]):
        if not cells[0].strip() and all(map(_PERIOD.fullmatch, filled(cells))):
            return at
    return None


def read_lseg(grid: Grid, at: int) -> Table:
    last = _row_of_periods(grid) or at
    labels, latest, heading, field = [], [], "", ""
    header_rows = zip_longest(*map(grid.labels, range(at, last + 1)), fillvalue="")
    for column, (name, *below) in enumerate(header_rows):
        period = next(filter(_PERIOD.fullmatch, below), "")
        heading = name or heading
        detail = " ".join(cell for cell in below if cell not in ("", period, heading))
        cells = [row[column] for _, row in grid.rows[last + 1 : last + 21] if column < len(row)]
        if detail.startswith("(") and not holds_dates(cells):
            detail = ""  # it only says how the periods are counted
        if name or any(cell not in ("", period) for cell in below):
            field = f"{heading} {detail}".strip()
        is_latest = period[2:] == "0"
        labels.append(field if is_latest else f"{field} {period}" if period else name)
        if is_latest and not detail:
            latest.append(field)
    table = table_below(grid, at, labels, last - at)
    table.known = Known("LSEG, by fiscal year", ticker=0)
    if len(latest) == 1 and re.search("score|grade", latest[0], re.I):
        table.known.values = {"scores": table.header.index(latest[0])}
    return table


# CRSP's stock files, in the old and the new naming.
#
#     PERMNO,date,TICKER,PRC,RET,DLRET,CFACPR
#
# A negative price is the midpoint of bid and ask. Letters, and numbers below -1, are codes for why
# a return is missing. Tickers change and are reused, while a stock's PERMNO never changes.


_DATE = ("date", "caldt", "dlycaldt", "mthcaldt", "namesdate")
_PRICE = ("prc", "dlyprc", "mthprc", "priceorbidaskaverage")
_RETURN = ("ret", "dlyret", "mthret", "returns", "retx")


def crsp_header(grid: Grid) -> int | None:
    return grid.find_row("permno", "|".join(_DATE), "|".join(_PRICE + _RETURN))


def read_crsp(grid: Grid, at: int) -> Table:
    table = table_below(grid, at)
    table.known = Known("CRSP", _identifier(table), table.find(*_DATE))
    if (price := table.find(*_PRICE)) is not None:
        _restate(table, price, lambda: _prices(table, price))
        table.known.values["prices"] = price
        table.known.holds = "prices"
    if (change := table.find(*_RETURN)) is not None:
        _restate(table, change, lambda: _with_delisting(table, _returns(table, change)))
        table.known.values["returns"] = change
        table.known.holds = "returns"
    return table


def _restate(table: Table, column: int, values: Callable[[], Floats]) -> None:
    try:
        table.put(column, values())
    except InputError as error:
        table.faults[column] = str(error)


def _identifier(table: Table) -> int | None:
    permno, ticker = table.find("permno"), table.find("ticker", "tickersymbol")
    if permno is None or ticker is None or table.options.get("ticker_column"):
        return permno
    pairs = set(zip(table.texts(permno), table.texts(ticker), strict=True))
    if all(len({pair[i] for pair in pairs} - {""}) == len(pairs) for i in (0, 1)):
        return ticker
    warn(
        f"In {table.name} some tickers change, are missing or name two stocks, so the stocks go by "
        "PERMNO. Give ticker_column= to overrule that."
    )
    return permno


def _prices(table: Table, column: int) -> Floats:
    """Return the prices without their sign, adjusted for splits if the file has the factor."""
    prices = np.abs(table.numbers(column).values)
    if (factor := table.find("cfacpr", "dlycumfacpr", "mthcumfacpr")) is not None:
        factors = table.numbers(factor).values
        prices = prices / np.where(factors > 0, factors, np.nan)
    return np.where(prices > 0, prices, np.nan)


def _returns(table: Table, column: int) -> Floats:
    if isinstance(table.columns[column], list):
        cells = table.texts(column)
        table.put(column, ["" if re.fullmatch(r"\.?[A-Z]", cell) else cell for cell in cells])
    values, percent = table.fractions(column)
    values = values / 100 if percent else values
    return np.where(np.isin(values, (-44, -55, -66, -77, -88, -99)), np.nan, values)


def _with_delisting(table: Table, returns: Floats) -> Floats:
    """Compound the delisting return (DLRET) into the returns, if the file has it.

    Without it, a stock that failed would appear to be sold at its last good price.
    """
    if (column := table.find("dlret")) is None:
        return returns
    last = _returns(table, column)
    return np.where(np.isnan(last), returns, (1 + np.nan_to_num(returns)) * (1 + last) - 1)


# Ken French's data library.
#
#     This file was created by CMPT_ME_BEME_RETS using the 202012 CRSP database.
#     ,Mkt-RF,SMB,HML,RF
#     192607,2.96,-2.56,-2.43,0.22
#
# Returns are in percent, and -99.99 or -999 marks a missing value. More tables may follow under
# similar headers, and are not read.


_CREDIT = re.compile(r"(CRSP|Bloomberg) database|-99\.99|Ibbotson|Weighted Returns --", re.I)
_STAMP = re.compile(r"\s*(19|20)\d\d(\d\d){0,2}\s*")


def french_header(grid: Grid) -> int | None:
    for at, words in enumerate(grid.words[:-1]):
        below = grid.rows[at + 1][1]
        if words[0] in ("", "date") and len(words) > 1 and _STAMP.fullmatch(below[0]):
            titles = " ".join(cell for _, cells in grid.rows[:at] for cell in cells)
            factors = "mktrf" in words or {"smb", "hml"} <= set(words)
            return at if factors or _CREDIT.search(titles) else None
    return None


def read_french(grid: Grid, at: int) -> Table:
    rows = grid.rows[at + 1 :]
    length = len(rows[0][1][0].strip())
    body: Rows = []
    for number, cells in rows:
        if len(cells[0].strip()) != length or not _STAMP.fullmatch(cells[0]):
            break
        body.append((number, cells))
    leave_other_table(grid, rows[len(body) :])
    table = table_of(grid, at, ["Date", *grid.labels(at)[1:]], body)
    largest, signed = 0.0, False
    for column in range(1, len(table.header)):
        read = table.try_numbers(column)
        values = np.where(np.isin(read.values, (-99.99, -999)), np.nan, read.values)
        largest = max(largest, np.abs(np.nan_to_num(values)).max())
        if read.percent.any():
            signed = True
        elif not read.unread.any():  # a bad cell is an error only if its column is read
            table.put(column, values)
    # A copy that was divided by 100 has the same column names, but no return above 0.6.
    percent = bool(at) or signed or largest > 0.6
    table.known = Known("Ken French", date=0, percent=percent or None)
    return table


# Stooq: its bulk files, and the download of one stock in Polish.
#
#     <TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>
#     Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen
#
# A download is named like aaa_us_d.csv, for the stock AAA.US by day.


_FILE = re.compile(r"(\^?[a-z0-9-]+)(?:_([a-z]{2}))?_[dwmqy]")


def stooq_header(grid: Grid) -> int | None:
    labels = grid.labels(0)
    english = labels[:5] == ["Date", "Open", "High", "Low", "Close"]
    named = english and _FILE.fullmatch(stock_of_file(grid.name))
    return 0 if named or "<TICKER>" in labels or grid.words[0][:2] == ["data", "otwarcie"] else None


def read_stooq(grid: Grid, at: int) -> Table:
    table = table_below(grid, at)
    table.known = Known("Stooq", table.find("ticker"), table.find("date", "data"))
    if (close := table.find(*names.CLOSE)) is not None:
        table.known.values = {"prices": close}
    if named := _FILE.fullmatch(stock_of_file(grid.name)):
        table.known.stock = ".".join(filter(None, named.groups())).upper()
    return table


# Investing.com's history of one stock, in any language.
#
#     Date,Price,Open,High,Low,Vol.,Change %
#
# The columns have this order in every language, so they are recognized by their values.


_TITLE = re.compile(
    r"(?i)[ _-]*(historical[ _]data|(stock|etf)([ _]price)*[ _]history"
    r"|historische (daten|data|gegevens)"
    r"|donn\u00e9es historiques|(datos|dados) hist\u00f3ricos( de\b)?|dati storici|dane historyczne"
    r"|ge\u00e7mi\u015f verileri|\u5386\u53f2\u6570\u636e|\(\d+\)$)[ _-]*"
)


def investing_header(grid: Grid) -> int | None:
    labels, rows = grid.labels(0), [cells for _, cells in grid.rows[1:20]]
    if len(labels) not in (6, 7) or not rows or any(len(cells) != len(labels) for cells in rows):
        return None
    changes = all(cells[-1].strip().endswith("%") and could_be_date(cells[0]) for cells in rows)
    unlike = (
        names.find(labels[2:], names.CLOSE) is not None
        or names.find(labels, names.TICKER) is not None
    )
    return 0 if changes and not unlike and 2 * sum(map(_brackets, rows)) > len(rows) else None


def _brackets(cells: list[str]) -> bool:
    """Whether high and low enclose close and open, under either decimal mark."""
    read = [read_number(cell) for cell in cells[1:5]]
    if not all(each and not each.percent for each in read):
        return False
    for values in zip(*(each[:2] for each in read if each), strict=True):
        if None not in values and values[3] <= min(values[:2]) <= max(values[:2]) <= values[2]:
            return True
    return False


def read_investing(grid: Grid, at: int) -> Table:
    table = table_below(grid, at)
    stock = _TITLE.sub("", stock_of_file(grid.name)) or None
    values = {"prices": 1, "returns": len(table.header) - 1}
    table.known = Known("Investing.com", date=0, values=values, stock=stock)
    if "." in table.texts(0, 1)[0] and table.options.get("dayfirst") is None:
        table.options = table.options | FileOptions(dayfirst=True)
    return table


# What `to_csv` and `to_excel` make of a download by yfinance or pandas-datareader.
#
#     Price,Close,Close,Volume,Volume
#     Ticker,AAA,BBB,AAA,BBB
#     Date,,,,
#
# The two headers may come in either order.


_CORNERS = ("", "ticker", "price", "symbols", "attributes")


def yfinance_header(grid: Grid) -> int | None:
    if len(grid.rows) < 3 or any(row[0] not in _CORNERS for row in grid.words[:2]):
        return None
    first, second = grid.labels(0), grid.labels(1)
    if names.find([*first[1:], *second[1:]], names.CLOSE) is None:
        return None
    return 0 if len(second) > 1 and all(second[1:]) and not _has_decimals(second) else None


def _has_decimals(cells: list[str]) -> bool:
    """Whether a cell is a decimal number or a date, and so cannot be a ticker.

    Whole numbers do not count, because some tickers are whole numbers.
    """
    return any(is_figure(cell) and not cell.isdigit() for cell in cells[:30])


def read_yfinance(grid: Grid, at: int) -> Table:
    first, second, third = (grid.labels(row) for row in range(3))
    # In a workbook, equal neighbours in the first header are one merged cell.
    first = _spread(first, second)
    fields, tickers = sorted((first[1:], second[1:]), key=_rank_of_close)
    skip = 2 if not any(third[1:]) and not could_be_date(third[0]) else 1
    return _blocks_table(grid, at, ["Date", *tickers], ["Date", *fields], "yfinance", skip)


def _rank_of_close(level: list[str]) -> int:
    """Rank a header row by its best name for a close. The lower-ranked row has the fields.

    Both rows may contain such a name, because NAV is also a ticker.
    """
    found = names.find(level, names.CLOSE)
    return len(names.CLOSE) if found is None else names.CLOSE.index(names.word(level[found]))
