"""The exports of brokers whose layout the general reader of holdings cannot work out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise

from greenfolio._base.messages import InputError, listing
from greenfolio._base.text import CASH
from greenfolio._files.layout import (
    IrregularError,
    table_below,
    table_of,
)
from greenfolio._files.statements import tables_in
from greenfolio._files.table import Grid, Known, Rows, Table
from greenfolio._parsing.spellings import are_currencies, read_number

#: A row of a statement with several sections: its cells by the header of its section.
_Record = dict[str, str]
_NumberedRecord = tuple[int, _Record]


#: Exports that the general reader reads. Their headers only say whose they are.
_NAMED_LAYOUTS = (
    ("iShares holdings", "name", "assetclass|anlageklasse|emittententicker|issuerticker",
     "marketvalue|marktwert", "weight%|gewichtung%"),
    ("SPDR holdings", "name", "identifier", "weight", "sharesheld|parvalue"),
    ("SPDR holdings", "isin", "securityname", "percentoffund"),
    ("Vanguard holdings", "ticker", "holdingsname|holdingname|holdings|wertpapiere",
     "%offunds|%offund|%ofmarketvalue|%derassets"),
    ("Vanguard account", "accountnumber", "investmentname", "symbol", "totalvalue"),
    ("Schwab positions", "symbol", "description", "mktvalmarketvalue|marketvalue",
     "qtyquantity|%ofaccount|%ofacct%ofaccount|securitytype"),
)  # fmt: skip


def named_layout(grid: Grid) -> str:
    """The name of the export, if it is one of those that need no code; else empty."""
    return next((name for name, *row in _NAMED_LAYOUTS if grid.find_row(*row) is not None), "")


def holdings_known(layout: str, ticker: int | None, size: int | None, percent: bool) -> Known:
    """Return the `Known` of a statement of positions.

    Its values are in the account's currency, whatever currency each stock trades in.
    """
    values = {} if size is None else {"holdings": size}
    return Known(layout, ticker, values=values, percent=percent, currency="")


def mark_cash(table: Table, column: int | None, pattern: str) -> None:
    """Set the ticker to CASH in each row whose cell in `column` matches `pattern`.

    A ticker such as USD or CASH is not enough, because it may also be a listed fund.
    """
    if column is not None and (ticker := table.known.ticker) is not None:
        pairs = zip(table.texts(ticker), table.texts(column), strict=True)
        tickers = [CASH if re.fullmatch(pattern, says, re.I) else own for own, says in pairs]
        table.put(ticker, tickers)


# Fidelity positions.
#
#     Account Number,Account Name,Symbol,Description,Quantity,Last Price,...,Current Value,...
#
# The percentages are relative to each account, so the sizes are read from the values. Two stars
# after a symbol mark the account's core cash position.


def fidelity_header(grid: Grid) -> int | None:
    return grid.find_row("accountnumber|accountnamenumber", "symbol", "description", "currentvalue")


def read_fidelity(grid: Grid, at: int) -> Table:
    tables = tables_in(grid, may_be_ragged=True)
    table = next((each for each in tables if each.header_row == grid.rows[at][0]), tables[0])
    symbol, value = table.find("symbol"), table.column_named("currentvalue", "column")
    table.known = holdings_known("Fidelity positions", symbol, value, percent=False)
    mark_cash(table, symbol, r".*\*\*|pending activity")
    if symbol is not None and (change := table.find("lastpricechange")) is not None:
        # Some exports have the pending amount one column to the left.
        rows = zip(table.texts(symbol), table.texts(value), table.texts(change), strict=True)
        table.put(value, [own or (left if ticker == CASH else "") for ticker, own, left in rows])
    return table


# An Interactive Brokers activity statement.
#
#     Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,...,Value
#     Open Positions,Data,Summary,Stocks,USD,AAA,...
#
# Each row names its section. A summary is followed by its lots, and values are in the currency
# of each position, so they are converted at the statement's own rates.


_SECTIONS = ("Open Positions", "Long Open Positions", "Short Open Positions")
_LABELS = ["Symbol", "Asset Category", "Currency", "Quantity", "ISIN", "Value"]


def interactive_brokers_header(grid: Grid) -> int | None:
    if grid.rows[0][1][1:2] != ["Header"]:
        return None
    rows = enumerate(cells for _, cells in grid.rows)
    return next((at for at, cells in rows if cells[0] in _SECTIONS and "Symbol" in cells), None)


def read_interactive_brokers(grid: Grid, at: int) -> Table:
    if grid.middle is not None:
        raise IrregularError
    records = list(_statement_rows(grid))
    rates = _rates(records)
    codes = {r.get("Symbol"): r["Security ID"] for _, r in records if r.get("Security ID")}
    body: Rows = []
    for number, record in records:
        if _is_position(record):
            cells = [record.get(label, "") for label in _LABELS[:4]]
            value = _amount(record, "Value") * _rate(rates, record, grid.name)
            # A future's value is its notional amount, which was not paid, so it counts as 0.
            value = 0.0 if record.get("Asset Category") == "Futures" else value
            body.append((number, [*cells, codes.get(cells[0], ""), f"{value:.6f}"]))
    body += _statement_cash(records)
    table = _table_of_sections(grid, at, _LABELS, body, "lots, totals and other sections")
    table.known = holdings_known("Interactive Brokers statement", 0, table.find("value"), False)
    table.known.currency = next((code for code, rate in rates.items() if rate == 1), "")
    return table


def _table_of_sections(grid: Grid, at: int, labels: list[str], body: Rows, rest: str) -> Table:
    """Return the table of `body`, and record the other rows below the header as `rest`."""
    used = dict(body)
    grid.leave_out(rest, [row for row in grid.rows[at + 1 :] if row[0] not in used])
    return table_of(grid, at, labels, body)


def _statement_rows(grid: Grid) -> Iterator[_NumberedRecord]:
    """Yield each row's number, and its cells keyed by the latest header of its section."""
    headers: dict[str, list[str]] = {}
    for number, cells in grid.rows:
        if cells[1:2] == ["Header"]:
            headers[cells[0]] = ["section", "kind", *cells[2:]]
        elif cells[0] in headers:
            yield number, dict(zip(headers[cells[0]], map(str.strip, cells), strict=False))


def _is_position(record: _Record) -> bool:
    is_summary = record.get("DataDiscriminator", "Summary") == "Summary"
    return record["section"] in _SECTIONS and record.get("kind") == "Data" and is_summary


def _amount(record: _Record, key: str) -> float:
    read = read_number(record.get(key, ""))
    if read is None or read.as_point is None:
        row = listing(record.values(), 6)
        raise InputError(f"The statement has no {key} in {row}. Export it again.")
    return read.as_point


def _rates(records: list[_NumberedRecord]) -> dict[str, float]:
    """Return the rate from each currency to the base currency.

    Where the statement lists no rate, the rate is derived from a total in that currency, which is
    followed by the same total in the base currency.
    """
    rates = {}
    for (_, one), (_, other) in pairwise(records):
        totals = one["section"] in _SECTIONS and one.get("kind") == other.get("kind") == "Total"
        if totals and one["Currency"] != other.get("Currency") and _amount(one, "Value"):
            rates[one["Currency"]] = _amount(other, "Value") / _amount(one, "Value")
            rates[other["Currency"]] = 1.0
    for _, record in records:
        if record["section"] == "Base Currency Exchange Rate":
            rates[record.get("Currency", "")] = _amount(record, "Rate")
        elif record.get("Field Name") == "Base Currency":
            rates[record.get("Field Value", "")] = 1.0
    return rates or _only_currency(records)


def _only_currency(records: list[_NumberedRecord]) -> dict[str, float]:
    currencies = {record.get("Currency", "") for _, record in records if _is_position(record)}
    return dict.fromkeys(currencies, 1.0) if len(currencies) == 1 else {}


def _rate(rates: dict[str, float], record: _Record, name: str) -> float:
    if (currency := record.get("Currency", "")) not in rates:
        raise InputError(
            f"{name} has positions in {currency}, but no rate to its base currency. Export the "
            "statement with its exchange rates."
        )
    return rates[currency]


def _statement_cash(records: list[_NumberedRecord]) -> Rows:
    for number, record in records:
        ending = record.get("Currency Summary") == "Ending Cash"
        if ending and record.get("Currency") == "Base Currency Summary":
            return [(number, [CASH, "Cash", "", "", "", f"{_amount(record, 'Total'):.6f}"])]
    for number, record in records:
        if record["section"] == "Net Asset Value" and record.get("Asset Class") == "Cash":
            return [(number, [CASH, "Cash", "", "", "", f"{_amount(record, 'Current Total'):.6f}"])]
    return []


# An Interactive Brokers Flex query with several sections.
#
#     BOS,POST,Positions
#     ClientAccountID,CurrencyPrimary,FXRateToBase,Symbol,Quantity,MarkPrice,PositionValue
#     EOS,POST,2,800
#
# The positions are read, with the ending cash of the cash report if there is one.


_SUMMARY = "BASE_SUMMARY"


def flex_query_header(grid: Grid) -> int | None:
    if grid.rows[0][1][0] not in ("BOF", "BOA", "BOS"):
        return None
    rows = enumerate(cells for _, cells in grid.rows)
    return next((at for at, cells in rows if {"Symbol", "PositionValue"} <= set(cells)), None)


def read_flex_query(grid: Grid, at: int) -> Table:
    if grid.middle is not None:
        raise IrregularError
    labels, records = grid.labels(at), list(_flex_rows(grid))
    positions = [each for each in records if "PositionValue" in each[1]]
    rates = {r.get("CurrencyPrimary"): r.get("FXRateToBase", "") for _, r in positions}
    body: Rows = [
        (number, [record.get(label, "") for label in labels])
        for number, record in (*positions, *_flex_cash(records, rates))
    ]
    table = _table_of_sections(grid, at, labels, body, "other sections")
    values = {"holdings": table.header.index("PositionValue")}
    layout = "Interactive Brokers Flex query"
    table.known = Known(layout, table.header.index("Symbol"), values=values, percent=False)
    return table


def _flex_rows(grid: Grid) -> Iterator[_NumberedRecord]:
    """Yield each data row's number, and its cells keyed by the header of its section."""
    labels: list[str] | None = None
    for number, cells in grid.rows:
        if cells[0] in ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF"):
            labels = None
        elif labels is None:
            labels = cells
        else:
            yield number, dict(zip(labels, map(str.strip, cells), strict=False))


def _flex_cash(
    records: list[_NumberedRecord], rates: dict[str | None, str]
) -> Iterator[_NumberedRecord]:
    """Yield the cash as positions: the total in the base currency, or else one per currency."""
    balances = [each for each in records if "EndingCash" in each[1]]
    base = next((code for code, rate in rates.items() if code and rate in ("1", "1.0")), _SUMMARY)
    rates = {_SUMMARY: "1"} | rates
    summaries = [each for each in balances if each[1].get("CurrencyPrimary") == _SUMMARY]
    for number, record in summaries or balances:
        code = base if summaries else record.get("CurrencyPrimary", "")
        cash = {"Symbol": CASH, "PositionValue": record["EndingCash"]}
        cash["ClientAccountID"] = record.get("ClientAccountID", "")
        stated = "" if code == _SUMMARY else code
        yield number, cash | {"CurrencyPrimary": stated, "FXRateToBase": rates.get(code, "")}


# DEGIRO's portfolio, in any language.
#
#     Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR
#
# The local value takes two cells, of which the first is its currency. The sizes are read from the
# last column, because it is in the account's currency.


def degiro_header(grid: Grid) -> int | None:
    labels = grid.labels(0)
    fits = len(labels) in (6, 7) and re.fullmatch(r".+/ ?ISIN", labels[1]) is not None
    return 0 if fits and are_currencies(labels[-1].split()[-1:]) else None


def read_degiro(grid: Grid, at: int) -> Table:
    labels = grid.labels(at)
    labels[0] = "Name"
    if len(labels) == 7 and not labels[5]:
        labels[4:6] = "Currency", labels[4]
    table = table_below(grid, at, labels)
    table.known = holdings_known("DEGIRO portfolio", 1, len(table.header) - 1, percent=False)
    return table
