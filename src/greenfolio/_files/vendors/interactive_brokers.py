"""An Interactive Brokers activity statement.

    Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,...,Value
    Open Positions,Data,Summary,Stocks,USD,AAA,...

Each row names its section. A summary is followed by its lots, and values are in the currency
of each position, so they are converted at the statement's own rates.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from greenfolio._base.messages import InputError, listing
from greenfolio._base.text import CASH
from greenfolio._files.cells.arrow_chunks import IrregularError
from greenfolio._files.cells.assemble import table_of
from greenfolio._files.cells.grid import Grid, Rows
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors.statements import holdings_known
from greenfolio._parsing.spellings import read_number

_SECTIONS = ("Open Positions", "Long Open Positions", "Short Open Positions")
_LABELS = ["Symbol", "Asset Category", "Currency", "Quantity", "ISIN", "Value"]
_StatementRow = dict[str, str]


def interactive_brokers_header(grid: Grid) -> int | None:
    if grid.rows[0][1][1:2] != ["Header"]:
        return None
    rows = (cells for _, cells in grid.rows)
    found = (at for at, cells in enumerate(rows) if cells[0] in _SECTIONS and "Symbol" in cells)
    return next(found, None)


def read_interactive_brokers(grid: Grid, at: int) -> Table:
    if grid.middle is not None:
        raise IrregularError
    records = list(_records(grid))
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
    body += _cash(records)
    used = dict(body)
    grid.leave_out(
        "lots, totals and other sections", [r for r in grid.rows[at + 1 :] if r[0] not in used]
    )
    table = table_of(grid, at, _LABELS, body)
    table.known = holdings_known("Interactive Brokers statement", 0, table.find("value"), False)
    table.known.currency = next((code for code, rate in rates.items() if rate == 1), "")
    return table


def _records(grid: Grid) -> Iterator[tuple[int, _StatementRow]]:
    """Yield each row's number, and its cells keyed by the latest header of its section."""
    headers: dict[str, list[str]] = {}
    for number, cells in grid.rows:
        if cells[1:2] == ["Header"]:
            headers[cells[0]] = ["section", "kind", *cells[2:]]
        elif cells[0] in headers:
            yield number, dict(zip(headers[cells[0]], map(str.strip, cells), strict=False))


def _is_position(record: _StatementRow) -> bool:
    summary = (
        record.get("kind") == "Data" and record.get("DataDiscriminator", "Summary") == "Summary"
    )
    return record["section"] in _SECTIONS and summary


def _amount(record: _StatementRow, key: str) -> float:
    read = read_number(record.get(key, ""))
    if read is None or read.as_point is None:
        raise InputError(
            f"The statement has no {key} in {listing(record.values(), 6)}. Export it again."
        )
    return read.as_point


def _rates(records: list[tuple[int, _StatementRow]]) -> dict[str, float]:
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


def _only_currency(records: list[tuple[int, _StatementRow]]) -> dict[str, float]:
    currencies = {record.get("Currency", "") for _, record in records if _is_position(record)}
    return dict.fromkeys(currencies, 1.0) if len(currencies) == 1 else {}


def _rate(rates: dict[str, float], record: _StatementRow, name: str) -> float:
    if (currency := record.get("Currency", "")) not in rates:
        raise InputError(
            f"{name} has positions in {currency}, but no rate to its base currency. Export the "
            "statement with its exchange rates."
        )
    return rates[currency]


def _cash(records: list[tuple[int, _StatementRow]]) -> Rows:
    for number, record in records:
        ending = record.get("Currency Summary") == "Ending Cash"
        if ending and record.get("Currency") == "Base Currency Summary":
            return [(number, [CASH, "Cash", "", "", "", f"{_amount(record, 'Total'):.6f}"])]
    for number, record in records:
        if record["section"] == "Net Asset Value" and record.get("Asset Class") == "Cash":
            return [(number, [CASH, "Cash", "", "", "", f"{_amount(record, 'Current Total'):.6f}"])]
    return []
