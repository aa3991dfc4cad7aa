"""From parsed flags to the files and keywords of a call."""

from __future__ import annotations

import dataclasses
import os
from argparse import Namespace
from typing import Any

import pandas as pd

import greenfolio as gf
from greenfolio._base.errors import InputError
from greenfolio._cli.parser import flag
from greenfolio._cli.values import climate_terms, limits, number, rater_terms, view
from greenfolio._files.cells.source import SUFFIXES
from greenfolio._files.contents import is_dated
from greenfolio._inputs.scores.columns import find_column
from greenfolio._mandate import checks
from greenfolio._mandate.mandate import Mandate
from greenfolio._parsing import column_names as names
from greenfolio._parsing.marks import READING


def files(args: Namespace, *roles: str) -> list[str]:
    if len(args.files) != len(roles):
        raise InputError(
            f"greenfolio {args.command} takes {' '.join(roles)} here, but "
            f"got {len(args.files)} files."
            + " Join the tickers by commas."
            * bool(vars(args).get("tickers"))
        )
    return list(args.files)


def _options(args: Namespace, role: str) -> Any:
    given = vars(args)
    options = {key: given.get(key) for key in ("dayfirst", "decimal", "encoding")}
    for key in ("ticker_column", "date_column"):
        options[key] = given.get(key if role == "scores" else f"{role}_{key}")
    return options | {"sheet": given.get(f"{role}_sheet") or given.get("sheet")}


def read_scores(args: Namespace, path: str) -> Any:
    """One table, or with --with a list. The score may then be in any of them."""
    options = _options(args, "scores")
    if not args.further:
        return gf.read_scores(path, args.column, **options)
    further = (_further_table(text, _options(args, "further")) for text in args.further)
    return [gf.read_scores(path, **options), *further]


def _further_table(text: str, options: Any) -> pd.DataFrame:
    path, _, wanted = text.rpartition(":")
    if os.path.exists(text) or not os.path.exists(path):
        return gf.read_scores(text, **options)
    table = gf.read_scores(path, **options)
    kept = {find_column(table, name.strip(), f"--with {text}").name for name in wanted.split(",")}
    header = table.columns.tolist()
    date = names.score_date(header, lambda i: table.iloc[:, i].tolist())
    kept |= {name for i, name in enumerate(header) if i == date or names.word(name) in names.TICKER}
    return table[[name for name in header if name in kept]]


def read_holdings(args: Namespace, path: str) -> pd.DataFrame:
    given = vars(args)
    return gf.read_holdings(
        path,
        given.get("holdings_column"),
        given.get("units"),
        **_options(args, "holdings"),
    )


def read_returns(args: Namespace, path: str | None) -> pd.DataFrame:
    """Returns from a file of prices or of returns, or with no path from Yahoo."""
    for key in ("log_returns", "percent"):
        if getattr(args, key) and not args.returns:
            raise InputError(
                f"{flag(key)} describes a file of returns. Add --returns, or leave it out."
            )
    if path is None:
        table = gf.download_prices(args.tickers, args.since, args.until)
    elif args.returns:
        table = gf.read_returns(path, args.prices_column, args.percent, **_options(args, "prices"))
    else:
        table = gf.read_prices(path, args.prices_column, **_options(args, "prices"))
    if args.since or args.until:
        if not isinstance(table.index, pd.DatetimeIndex):
            raise InputError(f"--since and --until need dates, and {path} has none.")
        since, until = (
            day and str(checks.date(key, day))
            for key, day in (("--since", args.since), ("--until", args.until))
        )
        table = table.loc[since:until]
    return table if args.returns and path else gf.GreenAccessor(table).to_returns()


def market_inputs(args: Namespace) -> tuple[pd.DataFrame, Any]:
    """The returns and the scores of a command that takes PRICES SCORES."""
    *prices, scores = files(args, "SCORES") if args.tickers else files(args, "PRICES", "SCORES")
    table = read_scores(args, scores)
    return read_returns(args, prices[0] if prices else None), table


def keywords(args: Namespace, *holders: Any) -> dict[str, Any]:
    """The fields of the dataclasses `holders` that were given as flags."""
    specs = [spec for holder in holders for spec in dataclasses.fields(holder)]
    given = ((spec, getattr(args, spec.name)) for spec in specs)
    return {spec.name: _value(args, spec, text) for spec, text in given if text is not None}


def _value(args: Namespace, spec: Any, text: Any) -> Any:
    kind, key = spec.metadata["kind"].name, spec.name
    if kind == "switch" or key == "column":
        return text
    if kind == "tickers":
        return [ticker.strip() for each in text for ticker in each.split(",") if ticker.strip()]
    if kind in ("groups", "ranges"):
        return limits(key, text)
    if kind == "scale" and "," in text:
        return [number(end) for end in text.strip("()[]").split(",")]
    if kind in ("raters", "climate"):
        given = getattr(Mandate.from_toml(args.mandate), key) if args.mandate else None
        return (rater_terms if kind == "raters" else climate_terms)(text, given or {})
    if kind == "views":
        return [view(each) for each in text]
    value = number(text, percent=kind != "score")
    return (
        _from_file(args, kind, text, value)
        if isinstance(value, str) or kind == "weights"
        else value
    )


def _from_file(args: Namespace, kind: str, text: str, value: Any) -> Any:
    if kind == "index":
        return _index(args, text)
    if kind == "costs":
        costs = gf.read_holdings(text, percent=False, **_options(args, "costs"))
        in_percent = costs.attrs[READING]["units"] == "percent"
        return (
            costs
            if in_percent
            else gf.read_holdings(text, units="weights", **_options(args, "costs"))
        )
    if kind == "weights":
        return read_holdings(args, text)
    if kind == "rate":
        return gf.read_rates(text, **_options(args, "rates"))
    if kind == "limit" and os.path.exists(text):
        return gf.read_holdings(text, **_options(args, "limits"))
    return value


def _index(args: Namespace, text: str) -> Any:
    """A column of the scores, a list of holdings, or a table of weights by date."""
    if not os.path.exists(text) and not text.lower().endswith(SUFFIXES):
        return text
    options = _options(args, "holdings")
    if is_dated(text, options):
        return gf.read_scores(text, **options)
    return read_holdings(args, text)
