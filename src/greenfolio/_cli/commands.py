"""Each command: read the files, make one call, and hand back what to print."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import pandas as pd

import greenfolio as gf
from greenfolio._accessor import GreenAccessor
from greenfolio._assessment.optimum import Optimum
from greenfolio._assessment.verdicts import BREACHED, NOT_CHECKED
from greenfolio._base.frames import Display, readable
from greenfolio._base.messages import Gathering, InputError
from greenfolio._base.text import in_words
from greenfolio._cli import arguments
from greenfolio._cli.inspect import inspect
from greenfolio._cli.output import Output, emit, rows_shown
from greenfolio._cli.parser import flag
from greenfolio._cli.paths import output_format
from greenfolio._cli.share_prices import audit_prices, share_prices
from greenfolio._cli.values import columns_by_key, number
from greenfolio._files.holdings import read_dated_holdings
from greenfolio._mandate import checks
from greenfolio._mandate.mandate import Dealing, Estimation, Mandate, OneDate, Walk, sort_terms
from greenfolio._mandate.money import Money
from greenfolio._report.findings import expectation
from greenfolio._results.portfolio import assessment_of
from greenfolio._results.result import tables_of, view_of

_DEMO: dict[str, Any] = {
    "objective": "tracking",
    "index_weights": "evic",
    "benchmark": 0.5,
    "demand": 0.7,
    "relative_metric_limits": {"carbon": (None, 0.5)},
    "long_only": True,
    "fully_invested": True,
    "risk_free": 0.02,
}
_CLIMATE_TABLES = ("climate", "carbon_change", "index_carbon_change")
_SWEPT = "annual_return volatility tracking_error max_drawdown turnover mean_rating error".split()


def _call(args: Namespace, name: str, timing: Any = OneDate, **more: Any) -> Any:
    returns, scores = arguments.market_inputs(args)
    terms = arguments.keywords(args, Mandate, Estimation, timing)
    return getattr(GreenAccessor(returns), name)(scores, mandate=args.mandate, **terms, **more)


def _result(
    result: Any, args: Namespace, printed: Sequence[str] = (), **further: pd.DataFrame | None
) -> Output:
    """Return a library result's text and tables.

    The text also shows the result's tables that `printed` names. `further` tables go into both.
    """
    more = {name: table for name, table in further.items() if table is not None}
    view = view_of(result, rows_shown(args))
    tables = tables_of(result, out_of_sample=output_format(args) in ("json", "xlsx"))
    shown = {name: tables[name] for name in printed if name in tables} | more
    titled = {in_words(name).capitalize(): table for name, table in shown.items()}
    text = view._replace(tables={**view.tables, **titled}).text()
    added = {name: table for name, table in more.items() if name not in tables}
    return Output(text, tables | added, source=result)


def _portfolio(portfolio: gf.Portfolio, args: Namespace) -> Output:
    factors = None if portfolio.factors is None else portfolio.factors.dropna(axis=1, how="all")
    return _result(portfolio, args, constraints=portfolio.constraints, factors=factors)


def optimize(args: Namespace) -> Output:
    return _portfolio(_call(args, "solve"), args)


def compare(args: Namespace) -> Output:
    return _result(_call(args, "compare"), args)


def frontier(args: Namespace) -> Output:
    demands = args.demands and [number(each, percent=False) for each in args.demands.split(",")]
    return _result(_call(args, "frontier", demands=demands, points=args.points), args)


def backtest(args: Namespace) -> Output:
    return _walked(args, _call(args, "backtest", Walk))


def sweep(args: Namespace) -> Output:
    grid = arguments.grid(args)
    table = _call(args, "sweep", Walk, grid=grid, n_jobs=args.jobs)
    keys = list(grid)
    table[keys] = table[keys].map(lambda each: each if pd.api.types.is_scalar(each) else str(each))
    table = table.set_index(keys[0])
    shown = table.set_index(keys[1:], append=True) if keys[1:] else table
    shown = shown[[name for name in _SWEPT if name in shown]].dropna(axis=1, how="all")
    caption = f"{len(table)} backtests. -o FILE or --format gives all of their figures."
    return Output(Display(caption, {"": shown}).text(), {"sweep": table})


def replay(args: Namespace) -> Output:
    *prices, path, scores = arguments.files(
        args, *["PRICES"] * (not args.tickers), "WEIGHTS", "SCORES"
    )
    given = args.holdings_column, args.units, Money(**arguments.money(args)), args.account
    result = GreenAccessor(arguments.read_returns(args, prices[0] if prices else None)).replay(
        arguments.read_file(args, "holdings", read_dated_holdings, path, *given),
        arguments.read_scores(args, scores),
        args.mandate,
        units=None if os.path.isdir(path) else args.units,  # a folder's files are read as weights
        match_names=args.match_names,
        **arguments.keywords(args, Mandate, Estimation, Walk),
    )
    shown, verdicts = _walked(args, result), result.verdicts
    if len(breaches := verdicts[verdicts["verdict"] == BREACHED].drop(columns="verdict")):
        shown = shown._replace(text=f"{shown.text}\n\nBreached:\n{_cut(breaches, args)}")
    return shown._replace(status=_status(args, verdicts.droplevel("date")))


def _cut(table: pd.DataFrame, args: Namespace) -> str:
    """The first rows of a long table, with a line on how to get the rest."""
    shown = table.iloc[: rows_shown(args)]
    rest = f"\n{len(table) - len(shown):,} more rows; --all-rows or -o FILE gives all."
    return readable(shown) + rest * (len(shown) < len(table))


def _walked(args: Namespace, result: gf.Backtest) -> Output:
    shown = _result(result, args, _CLIMATE_TABLES, **dict(_explanations(args, result)))
    if args.report:
        result.report(args.report, **_facts(args))
    return shown._replace(mandate=None if result.climate is None else result.mandate)


def _explanations(args: Namespace, result: gf.Backtest) -> Iterator[tuple[str, pd.DataFrame]]:
    span = args.attribution_start, args.attribution_end
    if args.attribution or any(span):
        yield "attribution", result.attribution(args.attribution or "class", *span)
    columns = _impact_columns(args)
    if args.adverse_impacts:
        yield "adverse_impacts", result.adverse_impacts(args.adverse_impacts, args.capital, columns)


def _impact_columns(args: Namespace) -> dict[str, Any]:
    if args.impact_columns and not args.adverse_impacts:
        raise InputError("--impact-columns serve --adverse-impacts. Give that too.")
    columns = columns_by_key(args.impact_columns or [], {})
    return {key: number(text) if key == "value_unit" else text for key, text in columns.items()}


def _facts(args: Namespace) -> dict[str, Any]:
    return {key: vars(args)[key] for key in ("title", "aim", "index_name", "provider", "capital")}


def rebalance(args: Namespace) -> Output:
    returns, scores = arguments.market_inputs(args)
    result = GreenAccessor(returns).rebalance(
        scores,
        args.mandate,
        positions=arguments.read_holdings(args, args.positions) if args.positions else None,
        match_names=args.match_names,
        **share_prices(args),
        **arguments.keywords(args, Mandate, Estimation, OneDate, Dealing),
    )
    if args.save_positions:
        positions = Output("", {"positions": result.holdings})
        emit(positions, Namespace(output=args.save_positions, format=None))
    status = _status(args, result.verdicts)
    return _result(result, args)._replace(status=status, mandate=result.mandate)


def _status(args: Namespace, verdicts: pd.DataFrame) -> int:
    """Return the exit status: 1 if a rule is breached, else 0.

    If the output is a file, CSV or JSON, breached and unchecked rules are also named on stderr.
    """
    if args.output or args.format in ("csv", "json"):
        for verdict, lead in ((BREACHED, "breach of"), (NOT_CHECKED, "not checked:")):
            if len(names := verdicts.index[verdicts["verdict"] == verdict].unique()):
                print(f"greenfolio: {lead} {', '.join(names)}", file=sys.stderr)
    return int((verdicts["verdict"] == BREACHED).any())


def screen(args: Namespace) -> Output:
    scores = arguments.read_scores(args, *arguments.files(args, "SCORES"))
    table = gf.screen(
        scores, args.mandate, by=args.by, **arguments.keywords(args, Mandate, OneDate)
    )
    parts = {"screen": table}
    if correlations := table.attrs.get("rank_correlations"):
        parts["rank_correlations"] = pd.DataFrame(correlations).rename_axis("provider")
    return Output("\n\n".join(_cut(each, args) for each in parts.values()), parts)


def audit(args: Namespace) -> Output:
    path, scores = arguments.files(args, "HOLDINGS", "SCORES")
    terms = arguments.keywords(args, Mandate, Estimation, OneDate)
    holdings = arguments.read_holdings(args, path)
    result = gf.audit(
        holdings,
        arguments.read_scores(args, scores),
        args.mandate,
        returns=arguments.read_returns(args, args.prices) if args.prices or args.tickers else None,
        match_names=args.match_names,
        capital=args.capital,
        by=args.by,
        **audit_prices(args, holdings, args.prices),
        **terms,
    )
    columns = _impact_columns(args)
    impacts = result.adverse_impacts(columns) if args.adverse_impacts else None
    shown = _result(result, args, adverse_impacts=impacts)
    return shown._replace(status=_status(args, result.verdicts))


def report(args: Namespace) -> None:
    returns, walked = None, None
    if args.tickers or len(args.files) > 1:
        returns, scores = arguments.market_inputs(args)
    else:
        scores = arguments.read_scores(args, args.files[0])
    terms = arguments.keywords(args, Mandate, Estimation)
    holdings = terms.pop("holdings", None)
    walk, timing = arguments.keywords(args, Walk), arguments.keywords(args, OneDate)
    # Any backtest flag asks for a backtest. But flags that also apply to a single date, such as
    # --window, do so only without --as-of.
    if walk.keys() - timing.keys() or (walk and not args.as_of):
        if returns is None:
            raise InputError("A backtest needs prices. Give PRICES before SCORES.")
        known = returns.loc[: str(checks.date("--as-of", args.as_of))] if args.as_of else returns
        walked = GreenAccessor(known).backtest(scores, args.mandate, **terms, **walk)
    gf.report(
        args.output,
        scores,
        returns,
        holdings,
        walked,
        args.mandate,
        by=args.by,
        **audit_prices(args, holdings, args.files[0] if len(args.files) > 1 else None),
        **_facts(args),
        **terms,
        **timing,
    )


def demo(args: Namespace) -> Output:
    prices, scores = gf.load_example()
    returns = GreenAccessor(GreenAccessor(prices).to_returns())
    terms = ({} if args.mandate else _DEMO) | arguments.keywords(args, Mandate, Estimation, OneDate)
    portfolio = returns.solve(scores, args.mandate, **terms)
    outcome = cast(Optimum, assessment_of(portfolio))
    tracks = outcome.rulebook.objective.follows_index
    title = f"A green {'tracker' if tracks else 'portfolio'} of 20 example stocks"
    result = _portfolio(portfolio, args)
    result = result._replace(text=f"{title}. {expectation(outcome)}\n\n{result.text}")
    if args.format in ("csv", "json") or args.output:
        print(scores.attrs["notice"], file=sys.stderr)
    if args.report:
        portfolio.report(args.report, title=title, currency=terms.get("currency") or "USD")
    return result._replace(mandate=outcome.rulebook.mandate)


def save_mandate(args: Namespace, mandate: Mandate | None) -> None:
    """Write the mandate to --save-mandate. If it is None, build it from --mandate and the flags.

    For the report command, --holdings names the portfolio to audit, so it is not saved.
    """
    if mandate is None:
        with Gathering(silent=True):  # the command has given these warnings
            terms = arguments.keywords(args, Mandate)
            if args.command == "report":
                terms.pop("holdings", None)
            mandate = sort_terms(args.mandate, terms | {"as_of": vars(args).get("as_of")}).mandate
    settings = arguments.settings(args)
    replace(mandate, **settings).to_toml(args.save_mandate)
    keys = (key for holder in (Estimation, Money, Dealing) for key in vars(holder()))
    unsaved = (key for key in keys if key not in (*settings, "cash", "flow"))
    if others := [flag(key) for key in unsaved if vars(args).get(key) is not None]:
        text = f"{args.save_mandate} cannot hold all flags, so give {', '.join(others)} each time."
        print(f"greenfolio: {text}", file=sys.stderr)


COMMANDS: dict[str, Callable[[Namespace], Output | None]] = {
    command.__name__: command
    for command in (
        optimize,
        compare,
        frontier,
        backtest,
        sweep,
        replay,
        rebalance,
        screen,
        audit,
        report,
        demo,
        inspect,
    )
}
