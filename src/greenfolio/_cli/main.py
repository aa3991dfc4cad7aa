"""Run a command: read its files, make one call, print the result, and set the exit status."""

from __future__ import annotations

import ctypes
import io
import json
import os
import re
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any, NamedTuple, cast

import pandas as pd

import greenfolio as gf
from greenfolio import _startup
from greenfolio._accessor import GreenAccessor
from greenfolio._assessment.assessment import Optimum
from greenfolio._assessment.verdicts import BREACHED, NOT_CHECKED
from greenfolio._base.disk import all_or_none, replacing
from greenfolio._base.frames import READING, ROWS_SHOWN, Display, readable
from greenfolio._base.messages import (
    Gathering,
    GreenfolioError,
    GreenfolioWarning,
    InputError,
    listing,
)
from greenfolio._base.text import in_words
from greenfolio._cli import arguments
from greenfolio._cli.parser import (
    build_parser,
    checked_outputs,
    columns_by_key,
    flag,
    number,
    output_format,
    with_sheet,
)
from greenfolio._files.contents import READERS, contents
from greenfolio._files.holdings import read_dated_holdings
from greenfolio._files.table import FileOptions
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import keyword_hint
from greenfolio._mandate.mandate import Dealing, Estimation, Mandate, OneDate, Walk, sort_terms
from greenfolio._mandate.money import Money
from greenfolio._mandate.objectives import OBJECTIVES
from greenfolio._parsing.prices import recorded_units
from greenfolio._report.findings import expectation
from greenfolio._report.sections import plain
from greenfolio._results.portfolio import assessment_of, tables_of, view_of, write_tables

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Output(NamedTuple):
    """The output of a command. CSV holds the first of the `parts`; JSON and a workbook hold all.

    `mandate` is the mandate for --save-mandate, if it holds more than the flags give. `source` is
    the library's result that the parts come from.
    """

    text: str
    parts: dict[str, Any]
    status: int = 0
    mandate: Mandate | None = None
    source: Any = None


def rows_shown(args: Namespace) -> int | None:
    """Return how many rows of a long table to show, or None for all (with -o or --all-rows)."""
    return None if args.output or args.all_rows else ROWS_SHOWN


def for_terminal(text: str) -> str:
    """Replace the hints about Python attributes in a result's display with the matching flags."""
    text = re.sub(r"\.(table|orders) has all", "--all-rows or -o FILE gives all", text)
    text = text.replace(".weights has the holdings", "-o FILE.xlsx has the holdings")
    return text.replace(
        "until you ask for .out_of_sample. Workbooks and JSON have",
        "here. -o FILE.xlsx and --format json give",
    )


def emit(result: Output, args: Namespace) -> None:
    form = output_format(args)
    if form == "xlsx":
        write_tables(args.output, result.parts, result.source)
        return
    if form == "table":
        text = for_terminal(result.text) + "\n"
    else:
        text = _csv(result) if form == "csv" else _json(result)
    if args.output is None:
        # Let print write the final newline separately. With unbuffered output, a write that a full
        # disk cuts short raises no error, but the next write does.
        print(text.removesuffix("\n"))
        return
    with replacing(args.output) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def _csv(result: Output) -> str:
    table: pd.DataFrame = next(iter(result.parts.values())).reset_index(allow_duplicates=True)
    return table.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    greenfolio's readers remove the apostrophe again.
    """
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _json(result: Output) -> str:
    def record(pairs: Any) -> dict[str, Any]:
        return {str(name): plain(cell) for name, cell in pairs}

    def converted(part: Any) -> Any:
        if part.ndim == 1:
            return record(part.items())
        names = [part.index.name, *part.columns]
        return [record(zip(names, row, strict=True)) for row in part.itertuples(name=None)]

    parts = {name: converted(part) for name, part in result.parts.items()}
    return json.dumps(parts, indent=2, default=str) + "\n"


# The command that shows how a file is read.


_MOST_COLUMNS = 8


def inspect(args: Namespace) -> Output:
    path, sheet = with_sheet(*arguments.files(args, "FILE"))
    options: Any = {key: getattr(args, key) for key in FileOptions.__optional_keys__}
    options["sheet"] = sheet or options["sheet"]
    kind = args.kind or ("prices" if os.path.isdir(path) else contents(path, options))
    given = {key: getattr(args, key) for key in ("column", "percent", "units", "per", "account")}
    given |= {"dividends": args.dividends or None, **arguments.money(args)}
    if kind == "scores":
        given["units"] = arguments.scores_units(args)
    try:
        read = READERS[kind](path, **{k: v for k, v in given.items() if v is not None}, **options)
    except InputError as error:
        guess = f" (It was taken for {kind}; --as says otherwise.)" * (args.kind is None)
        raise InputError(f"{error}{guess}") from None
    table, reading = pd.DataFrame(read), read.attrs[READING]
    facts = {"read as": kind + " (a guess; --as says otherwise)" * (args.kind is None)}
    facts |= {key.replace("_", " "): value for key, value in reading.items() if key != "left_out"}
    facts |= {f"left out: {reason}": rows for reason, rows in reading["left_out"].items()}
    if units := recorded_units(table):
        facts["currencies"] = listing(f"{ticker} in {unit}" for ticker, unit in units.items())
    facts["result"] = _extent(table, kind)
    width = max(map(len, facts))
    lines = [f"{key:{width}}  {'none' if value is None else value}" for key, value in facts.items()]
    first = table.head(max(args.rows, 1))
    shown = first.iloc[:, :_MOST_COLUMNS].to_string(na_rep="", max_colwidth=28)
    parts = {"rows": first, "reading": pd.Series(facts, name="value")}
    return Output("\n".join([*lines, "", shown]), parts)


def _extent(table: pd.DataFrame, kind: str) -> str:
    size = f"{len(table):,} rows by {table.shape[1]:,} columns"
    if kind == "holdings" and "weight" not in table:
        return f"{len(table):,} positions, in shares alone"
    if kind == "holdings":
        return f"{len(table):,} positions, whose weights sum to {table['weight'].sum():.2%}"
    if isinstance(table.index, pd.DatetimeIndex) and len(table):
        dates = f"from {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}"
        return f"{size}, {dates}, {table.isna().to_numpy().mean():.1%} empty"
    return size


# Each command: read the files, make one call, and hand back what to print.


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
    objective = OBJECTIVES.get(args.objective or args.in_file.objective)
    if len(args.files) > 1 or args.tickers or objective is None or objective.needs_covariance:
        return _portfolio(_call(args, "solve"), args)
    scores = arguments.read_scores(args, args.files[0])
    terms = arguments.keywords(args, Mandate, Estimation, OneDate)
    given = {key: value for key, value in terms.items() if value is not None}
    mean, covariance = given.pop("mean", None), given.pop("covariance", None)
    if isinstance(covariance, str):
        raise InputError(f"--covariance {covariance} needs returns. Give PRICES before SCORES.")
    return _portfolio(gf.solve(mean, covariance, scores, args.mandate, **given), args)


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
    roles = ("WEIGHTS", "SCORES") if args.tickers else ("PRICES", "WEIGHTS", "SCORES")
    *prices, path, scores = arguments.files(args, *roles)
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
        **arguments.share_prices(args),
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
    terms = arguments.keywords(args, Mandate, OneDate)
    terms["funds"] = arguments.funds(args.funds or [])
    table = gf.screen(scores, args.mandate, by=args.by, **terms)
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
        **arguments.audit_prices(args, holdings, args.prices),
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
        **arguments.audit_prices(args, holdings, args.files[0] if len(args.files) > 1 else None),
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
    unsaved_flags = (*unsaved, "scores_units")
    if others := [flag(key) for key in unsaved_flags if vars(args).get(key) is not None]:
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


# Run a command. The exit status is 0, 1 for a breach of the mandate, or 2 for bad input.


def main(argv: Sequence[str] | None = None) -> int:
    try:
        _startup.finish()
        return _status_of(_parse(list(sys.argv[1:] if argv is None else argv)))
    except KeyboardInterrupt:
        return _startup.INTERRUPTED


def _status_of(args: Namespace) -> int:
    is_data = vars(args).get("format") in ("csv", "json")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8" if is_data else None, errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", GreenfolioWarning)
            warnings.showwarning = _show_warning
            with all_or_none(checked_outputs(args)):
                with _output_kept_clean() if is_data else nullcontext():
                    result = _run(args)
                if vars(args).get("save_mandate"):
                    save_mandate(args, result and result.mandate)
                if result is not None:
                    _deliver(result, args)
        _announce_report(args)
    except GreenfolioError as error:
        print(f"greenfolio: error: {error}{_as_flags(error, args)}", file=sys.stderr)
        return 2
    except OSError as error:
        _discard_output()
        cause = error.strerror or error
        print(f"greenfolio: error: {cause}. Check that the disk has room.", file=sys.stderr)
        return 2
    return 0 if result is None else result.status


def _deliver(result: Output, args: Namespace) -> None:
    try:
        emit(result, args)
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()  # a reader such as `head` has seen enough


def _announce_report(args: Namespace) -> None:
    if vars(args).get("report"):
        print(f"Wrote {args.report}", file=sys.stderr)
    elif args.command == "report":
        try:
            print(f"Wrote {args.output}", flush=True)
        except OSError:  # the files are in place, so the command has not failed
            _discard_output()


def _run(args: Namespace) -> Output | None:
    try:
        # Files named by flags are read before the library call. Gathering the warnings of both
        # steps here gives each warning only once.
        with Gathering():
            arguments.open_mandate(args)
            return COMMANDS[args.command](args)
    except InputError:
        arguments.refuse_swapped(args)
        raise


@contextmanager
def _output_kept_clean() -> Iterator[None]:
    """Redirect the process's stdout to stderr while the block runs.

    Some builds of HiGHS print debug lines from C, which must not end up in CSV or JSON output.
    """
    with ExitStack() as undo:
        with suppress(OSError):  # without a console, there is no stdout to redirect
            undo.callback(os.close, output := os.dup(1))
            undo.callback(os.dup2, output, 1)
            undo.callback(ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush, None)
            os.dup2(2, 1)
        yield


def _discard_output() -> None:
    """Point stdout at the null device after a failed write.

    Otherwise Python would try to flush the remaining output on exit, and print another error.
    """
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _parse(argv: list[str]) -> Namespace:
    """Parse the arguments, allowing flags between the file names.

    argparse allows that only in a parser without subcommands, so the command's own parser is used
    directly.
    """
    parser = build_parser()
    commands: dict[str, ArgumentParser] = parser.get_default("parsers")
    if not argv or argv[0] not in commands:
        return parser.parse_args(argv)
    command = commands[argv[0]]
    args, unknown = command.parse_known_intermixed_args(argv[1:], Namespace(command=argv[0]))
    if unknown:
        word = unknown[0].split("=")[0].lstrip("-").replace("-", "_")
        hint = keyword_hint(word, vars(args), f"greenfolio {argv[0]} --help")
        hint = re.sub(r"\b([a-z_]+)=(True)?", lambda found: flag(found[1]) + " ", hint)
        hint = re.sub(" ([ ,.;])", r"\1", hint)
        hint = re.sub(r"(?<=mean ')\w+", lambda found: flag(found[0]), hint)
        command.error(f"{unknown[0]} is not understood. {hint}")
    return args


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"greenfolio: warning: {message}", file=sys.stderr)


def _as_flags(error: Exception, args: Namespace) -> str:
    """Return a note that gives the flags for the Python keywords that an error message names.

    If the error is about a file, the flags are those for that kind of file.
    """
    message = str(error)
    renamed = getattr(error, "_flags", {})
    keys = (renamed.get(key, key) for key in re.findall(r"\b([a-z_]+)=", message))
    if not (named := dict.fromkeys(key for key in keys if hasattr(args, key))):
        return ""
    switched_off = " A switch is turned off by --no-, as in --no-dayfirst." * ("=False" in message)
    return f" (On the command line: {', '.join(map(flag, named))}.{switched_off})"
