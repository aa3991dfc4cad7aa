"""Each command: read the files, make one call, and hand back what to print."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any, cast

import pandas as pd

import greenfolio as gf
from greenfolio._accessor import GreenAccessor
from greenfolio._backtest.carbon_change import has_carbon_change
from greenfolio._backtest.result import record_of
from greenfolio._base.errors import InputError
from greenfolio._base.text import in_words, readable
from greenfolio._cli import arguments
from greenfolio._cli.inspect import inspect
from greenfolio._cli.output import Result, emit
from greenfolio._cli.parser import flag
from greenfolio._cli.paths import output_format
from greenfolio._cli.share_prices import share_prices
from greenfolio._cli.values import columns_by_key, number
from greenfolio._files.read_dated_holdings import read_dated_holdings
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import Dealing, Market, OneDate, Timing, Walk, sort_terms
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.money import Money
from greenfolio._model.check import BREACHED, NOT_CHECKED
from greenfolio._report.findings import expectation
from greenfolio._results.audit import further_tables
from greenfolio._results.outcome import Outcome
from greenfolio._results.portfolio import outcome_of
from greenfolio._results.portfolio_set import beside_out_of_sample
from greenfolio._results.trading.result import text_of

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
_ORDER_FORMATS = {"cost": "amount"} | dict.fromkeys(("trade", "held", "after", "shares"), "count")


def _call(args: Namespace, name: str, timing: Any = OneDate, **more: Any) -> Any:
    returns, scores = arguments.market_inputs(args)
    terms = arguments.keywords(args, Mandate, Market, timing)
    return getattr(GreenAccessor(returns), name)(scores, mandate=args.mandate, **terms, **more)


def _portfolio(portfolio: gf.Portfolio, args: Namespace) -> Result:
    outcome = outcome_of(portfolio)
    text = outcome.text()
    if len(portfolio.constraints):
        text += f"\n\n{readable(portfolio.constraints)}"
    if portfolio.factors is not None:
        text += f"\n\n{readable(portfolio.factors.dropna(axis=1, how='all'))}"
    parts = {
        "weights": portfolio.table,
        "summary": portfolio.summary,
        "constraints": portfolio.constraints,
        "verdicts": portfolio.verdicts,
    }
    if output_format(args) in ("json", "xlsx") and not outcome.why_no_out_of_sample:
        parts["out_of_sample"] = portfolio.out_of_sample
    if portfolio.factors is not None:
        parts["factors"] = portfolio.factors
    if portfolio.climate is not None:
        parts["climate"] = portfolio.climate
    return Result(text, parts)


def optimize(args: Namespace) -> Result:
    return _portfolio(_call(args, "solve"), args)


def compare(args: Namespace) -> Result:
    result = _call(args, "compare")
    return Result(
        readable(beside_out_of_sample(result).T),
        {"summary": result.summary, "weights": result.weights},
    )


def frontier(args: Namespace) -> Result:
    demands = args.demands and [number(each, percent=False) for each in args.demands.split(",")]
    result = _call(args, "frontier", demands=demands, points=args.points)
    return Result(repr(result), {"summary": result.summary, "weights": result.weights})


def backtest(args: Namespace) -> Result:
    return _walked(args, _call(args, "backtest", Walk))


def replay(args: Namespace) -> Result:
    *prices, path, scores = arguments.files(
        args, *["PRICES"] * (not args.tickers), "WEIGHTS", "SCORES"
    )
    given = args.holdings_column, args.units, Money(**arguments.money(args))
    result = GreenAccessor(arguments.read_returns(args, prices[0] if prices else None)).replay(
        arguments.read_file(args, "holdings", read_dated_holdings, path, *given),
        arguments.read_scores(args, scores),
        args.mandate,
        units=None if os.path.isdir(path) else args.units,  # a folder's files are read as weights
        match_names=args.match_names,
        **arguments.keywords(args, Mandate, Market, Walk),
    )
    shown, verdicts = _walked(args, result), result.verdicts
    if len(breaches := verdicts[verdicts["verdict"] == BREACHED].drop(columns="verdict")):
        shown = shown._replace(text=f"{shown.text}\n\nBreached:\n{readable(breaches)}")
    return shown._replace(status=_status(args, verdicts.droplevel("date")))


def _walked(args: Namespace, result: gf.Backtest) -> Result:
    parts = {"summary": result.summary, "returns": result.returns.rename_axis("date").to_frame()}
    parts |= {
        "weights": result.weights,
        "log": result.log,
        "verdicts": result.verdicts.reset_index("rule"),
    }
    further = dict(_explanations(args, result))
    if args.report:
        result.report(args.report, **_facts(args))
        print(f"Wrote {args.report}", file=sys.stderr)
    tables = (
        f"{in_words(name).capitalize()}:\n{readable(each)}"
        for name, each in further.items()
        if len(each)
    )
    text = "\n\n".join([repr(result), *tables])
    return Result(text, parts | further, mandate=None if result.climate is None else result.mandate)


def _explanations(args: Namespace, result: gf.Backtest) -> Iterator[tuple[str, pd.DataFrame]]:
    holdings = record_of(result).holdings
    if result.climate is not None:
        yield "climate", result.climate
    if has_carbon_change(holdings):
        yield "carbon_change", result.carbon_change()
        if holdings.index is not None:
            yield "index_carbon_change", result.carbon_change("index")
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


def rebalance(args: Namespace) -> Result:
    returns, scores = arguments.market_inputs(args)
    result = GreenAccessor(returns).rebalance(
        scores,
        args.mandate,
        positions=arguments.read_holdings(args, args.positions) if args.positions else None,
        **share_prices(args),
        **arguments.keywords(args, Mandate, Market, OneDate, Dealing),
    )
    positions = {"positions": result.holdings}
    if args.save_positions:
        emit(Result("", positions), Namespace(output=args.save_positions, format=None))
    parts = {"orders": result.orders, **positions, "summary": result.summary}
    parts |= {"verdicts": result.verdicts, "verdicts_before": result.verdicts_before}
    status = _status(args, result.verdicts)
    return Result(text_of(result), parts, status, result.mandate, _ORDER_FORMATS)


def _status(args: Namespace, verdicts: pd.DataFrame) -> int:
    """1 for a breach. Where the output is data, the rules that are not met are named beside it."""
    if args.output or args.format in ("csv", "json"):
        for verdict, lead in ((BREACHED, "breach of"), (NOT_CHECKED, "not checked:")):
            if len(names := verdicts.index[verdicts["verdict"] == verdict].unique()):
                print(f"greenfolio: {lead} {', '.join(names)}", file=sys.stderr)
    return int((verdicts["verdict"] == BREACHED).any())


def screen(args: Namespace) -> Result:
    scores = arguments.read_scores(args, *arguments.files(args, "SCORES"))
    table = gf.screen(
        scores, args.mandate, by=args.by, **arguments.keywords(args, Mandate, OneDate)
    )
    parts = {"screen": table}
    if correlations := table.attrs.get("rank_correlations"):
        parts["rank_correlations"] = pd.DataFrame(correlations).rename_axis("provider")
    return Result("\n\n".join(map(readable, parts.values())), parts)


def audit(args: Namespace) -> Result:
    holdings, scores = arguments.files(args, "HOLDINGS", "SCORES")
    terms = arguments.keywords(args, Mandate, Market, OneDate)
    mandate = Mandate.from_toml(args.mandate) if args.mandate else Mandate()
    if "holdings" in terms:
        mandate = Mandate(**vars(mandate) | {"holdings": terms.pop("holdings")})
    result = gf.audit(
        arguments.read_holdings(args, holdings),
        arguments.read_scores(args, scores),
        mandate,
        returns=arguments.read_returns(args, args.prices) if args.prices or args.tickers else None,
        match_names=args.match_names,
        capital=args.capital,
        by=args.by,
        **terms,
    )
    parts = {"holdings": result.table, "summary": result.summary, "breaches": result.breaches}
    parts |= {"verdicts": result.verdicts} | further_tables(result)
    text, columns = repr(result), _impact_columns(args)
    if args.adverse_impacts:
        parts["adverse_impacts"] = impacts = result.adverse_impacts(columns)
        text += f"\n\n{readable(impacts)}"
    return Result(text, parts, status=_status(args, result.verdicts))


def report(args: Namespace) -> None:
    returns, walked = None, None
    if args.tickers or len(args.files) > 1:
        returns, scores = arguments.market_inputs(args)
    else:
        scores = arguments.read_scores(args, args.files[0])
    terms = arguments.keywords(args, Mandate, Market)
    holdings = terms.pop("holdings", None)
    walk, timing = arguments.keywords(args, Walk), arguments.keywords(args, OneDate)
    # The flags that a single date shares with a backtest ask for one, unless --as-of is given.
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
        **_facts(args),
        **terms,
        **timing,
    )
    print(f"Wrote {args.output}")


def demo(args: Namespace) -> Result:
    prices, scores = gf.load_example()
    returns = GreenAccessor(GreenAccessor(prices).to_returns())
    terms = ({} if args.mandate else _DEMO) | arguments.keywords(args, Mandate, Market, OneDate)
    portfolio = returns.solve(scores, args.mandate, **terms)
    outcome = cast(Outcome, outcome_of(portfolio))
    tracks = outcome.universe.mandate.objective == "tracking"
    title = f"A green {'tracker' if tracks else 'portfolio'} of 20 example stocks"
    result = _portfolio(portfolio, args)
    result = result._replace(text=f"{title}. {expectation(outcome)}\n\n{result.text}")
    if args.format in ("csv", "json") or args.output:
        print(scores.attrs["notice"], file=sys.stderr)
    if args.report:
        portfolio.report(args.report, title=title, currency=terms.get("currency") or "USD")
        print(f"Wrote {args.report}", file=sys.stderr)
    return result._replace(mandate=outcome.universe.mandate)


def save_mandate(args: Namespace, mandate: Mandate | None) -> None:
    """By default that of --mandate and the flags. A report's --holdings are what it audits."""
    if mandate is None:
        terms = arguments.keywords(args, Mandate)
        if args.command == "report":
            terms.pop("holdings", None)
        mandate = sort_terms(args.mandate, terms).mandate
    mandate.to_toml(args.save_mandate)
    holders = (Market, Timing, Money, Dealing)
    keys = (key for holder in holders for key in vars(holder()) if key not in ("cash", "flow"))
    if others := [flag(key) for key in keys if vars(args).get(key) is not None]:
        text = f"{args.save_mandate} holds rules alone, so give {', '.join(others)} each time."
        print(f"greenfolio: {text}", file=sys.stderr)


COMMANDS: dict[str, Callable[[Namespace], Result | None]] = {
    command.__name__: command
    for command in (
        optimize,
        compare,
        frontier,
        backtest,
        replay,
        rebalance,
        screen,
        audit,
        report,
        demo,
        inspect,
    )
}
