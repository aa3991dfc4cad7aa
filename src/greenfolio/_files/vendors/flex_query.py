"""An Interactive Brokers Flex query with several sections.

    BOS,POST,Positions
    ClientAccountID,CurrencyPrimary,FXRateToBase,Symbol,Quantity,MarkPrice,PositionValue
    EOS,POST,2,800

The positions are read, with the ending cash of the cash report if there is one.
"""

from __future__ import annotations

from collections.abc import Iterator

from greenfolio._base.text import CASH
from greenfolio._files.cells.arrow_chunks import IrregularError
from greenfolio._files.cells.assemble import table_of
from greenfolio._files.cells.grid import Grid, Rows
from greenfolio._files.cells.table import Known, Table

_SUMMARY = "BASE_SUMMARY"
_FlexRow = tuple[int, dict[str, str]]


def flex_query_header(grid: Grid) -> int | None:
    if grid.rows[0][1][0] not in ("BOF", "BOA", "BOS"):
        return None
    rows = enumerate(cells for _, cells in grid.rows)
    return next((at for at, cells in rows if {"Symbol", "PositionValue"} <= set(cells)), None)


def read_flex_query(grid: Grid, at: int) -> Table:
    if grid.middle is not None:
        raise IrregularError
    labels, records = grid.labels(at), list(_records(grid))
    positions = [each for each in records if "PositionValue" in each[1]]
    rates = {r.get("CurrencyPrimary"): r.get("FXRateToBase", "") for _, r in positions}
    body: Rows = [
        (number, [record.get(label, "") for label in labels])
        for number, record in (*positions, *_cash(records, rates))
    ]
    used = dict(body)
    grid.leave_out("other sections", [row for row in grid.rows[at + 1 :] if row[0] not in used])
    table = table_of(grid, at, labels, body)
    values = {"holdings": table.header.index("PositionValue")}
    layout = "Interactive Brokers Flex query"
    table.known = Known(layout, table.header.index("Symbol"), values=values, percent=False)
    return table


def _records(grid: Grid) -> Iterator[_FlexRow]:
    """Yield each data row's number, and its cells keyed by the header of its section."""
    labels: list[str] | None = None
    for number, cells in grid.rows:
        if cells[0] in ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF"):
            labels = None
        elif labels is None:
            labels = cells
        else:
            yield number, dict(zip(labels, map(str.strip, cells), strict=False))


def _cash(records: list[_FlexRow], rates: dict[str | None, str]) -> Iterator[_FlexRow]:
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
