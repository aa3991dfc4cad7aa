"""The tables of each kind of result, for `to_excel` and for the command line's data formats."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from greenfolio._backtest.carbon_change import has_carbon_change
from greenfolio._backtest.result import Backtest, record_of
from greenfolio._base.disk import PathLike, check_writable, replacing
from greenfolio._base.errors import InputError
from greenfolio._base.notices import merged
from greenfolio._model.cautions import companies_of
from greenfolio._model.snapshot import Snapshot
from greenfolio._model.sources import Sources
from greenfolio._report.formats import CARBON_CHANGE
from greenfolio._report.sections import Listing, Section
from greenfolio._report.workbook import write_workbook
from greenfolio._results.allocation import with_names
from greenfolio._results.audit import Audit, checked_of, further_tables
from greenfolio._results.portfolio import Portfolio, outcome_of
from greenfolio._results.portfolio_set import _Portfolios, compute_out_of_sample, decision_of
from greenfolio._results.trading.result import Rebalance

Tables = dict[str, Any]

#: In these tables the columns are named after tickers or strategies, so each table is mapped to the
#: figure whose number format all its columns take.
_ALL_AS = {"returns": "percent", "weights": "weight", "covariance": "covariance"}
_OF_ORDERS = {"cost": "amount", "value": "amount"}
_OF_ORDERS |= dict.fromkeys(("trade", "held", "after", "shares"), "count")


def tables_of(result: Any, out_of_sample: bool = True) -> Tables:
    """The result's tables by name, the main one first. Figures `out_of_sample` take more solves."""
    if isinstance(result, Portfolio):
        tables = _of_portfolio(result, out_of_sample)
    elif isinstance(result, _Portfolios):
        unseen = compute_out_of_sample(result) if out_of_sample else pd.DataFrame()
        tables = {"summary": result.summary, "weights": result.weights}
        tables["out_of_sample"] = None if unseen.empty else unseen
    elif isinstance(result, Backtest):
        tables = _of_backtest(result)
    elif isinstance(result, Audit):
        tables = {"holdings": result.table, "summary": result.summary, "breaches": result.breaches}
        tables |= {"verdicts": result.verdicts} | further_tables(result)
    elif isinstance(result, Rebalance):
        tables = {"orders": result.orders, "positions": result.holdings, "summary": result.summary}
        tables |= {"verdicts": result.verdicts, "verdicts_before": result.verdicts_before}
    else:
        tables = {"mean": result.mean.to_frame("expected_return"), "covariance": result.covariance}
    return {name: table for name, table in tables.items() if table is not None}


def _of_portfolio(portfolio: Portfolio, out_of_sample: bool) -> Tables:
    has_folds = out_of_sample and not outcome_of(portfolio).why_no_out_of_sample
    return {
        "weights": portfolio.table,
        "summary": portfolio.summary,
        "constraints": portfolio.constraints,
        "verdicts": portfolio.verdicts,
        "out_of_sample": portfolio.out_of_sample if has_folds else None,
        "factors": portfolio.factors,
        "climate": portfolio.climate,
    }


def _of_backtest(result: Backtest) -> Tables:
    return {
        "summary": result.summary,
        "returns": record_of(result).returns.rename_axis("date"),
        "weights": result.weights,
        "log": result.log,
        "verdicts": result.verdicts.reset_index("rule"),
        **dict(_climate_tables(result)),
    }


def _climate_tables(result: Backtest) -> Iterator[tuple[str, pd.DataFrame]]:
    holdings = record_of(result).holdings
    if result.climate is not None:
        yield "climate", result.climate
    if has_carbon_change(holdings):
        yield "carbon_change", result.carbon_change()
        if holdings.index is not None:
            yield "index_carbon_change", result.carbon_change("index")


def _snapshot_of(result: Any) -> Snapshot | None:
    """The data of a result's date, from which the companies' names come."""
    if isinstance(result, (Backtest, Rebalance)):
        result = result.portfolio
    if isinstance(result, Portfolio):
        return outcome_of(result).snapshot
    if isinstance(result, _Portfolios):
        return decision_of(result).snapshot
    return checked_of(result).universe.snapshot if isinstance(result, Audit) else None


def _listings(tables: Mapping[str, Any], result: Any) -> Iterator[Listing]:
    snapshot = _snapshot_of(result)
    for name, table in tables.items():
        frame, shown_as = pd.DataFrame(table), dict[str, str]()
        is_by_ticker = name in ("weights", "holdings") and isinstance(result, (Portfolio, Audit))
        if is_by_ticker and snapshot is not None:
            frame = with_names(frame, snapshot)
        if name.endswith("carbon_change"):
            shown_as = CARBON_CHANGE
        elif name in ("orders", "positions") or (name == "summary" and "orders" in tables):
            shown_as = _OF_ORDERS
        elif name == "attribution" and isinstance(result, Backtest):
            shown_as = dict.fromkeys(frame.columns, "percent")
        all_as = "" if is_by_ticker else _ALL_AS.get(name, "")
        yield Listing(name, frame, table.ndim == 1, shown_as=shown_as, all_as=all_as)
        if name == "weights" and not is_by_ticker and snapshot is not None:
            names = with_names(pd.DataFrame(index=frame.columns.rename("ticker")), snapshot)
            yield from [Listing("companies", names)] * ("name" in names)


def write_tables(path: PathLike, tables: Mapping[str, Any], result: Any = None) -> Path:
    """Write a workbook with a sheet for each table.

    `result` is the result that the tables come from. It supplies company names, number formats and
    warnings.
    """
    listings = list(_listings(tables, result))
    if isinstance(result, (Portfolio, Backtest)) and (notices := _sources_of(result).notices):
        outcome = outcome_of(result if isinstance(result, Portfolio) else result.portfolio)
        companies = companies_of(outcome.snapshot, outcome.weights)
        texts = pd.Index([each.told(companies) for each in merged(notices)], name="warning")
        listings.append(Listing("warnings", pd.DataFrame(index=texts)))
    with replacing(path) as draft:
        write_workbook(draft, "", [Section("", listings=listings)])
    return Path(path)


def to_excel(result: Any, path: PathLike) -> Path:
    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"to_excel writes a workbook, so end the path in .xlsx; {path} does not.")
    check_writable(path, (file for files in _sources_of(result).files.values() for file in files))
    return write_tables(path, tables_of(result), result)


def _sources_of(result: Any) -> Sources:
    """The input files and the warnings that a result knows of."""
    portfolio = result.portfolio if isinstance(result, (Backtest, Rebalance)) else result
    return outcome_of(portfolio).sources if isinstance(portfolio, Portfolio) else Sources()
