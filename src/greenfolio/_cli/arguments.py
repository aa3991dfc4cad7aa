"""From parsed flags to the files and keywords of a call."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import greenfolio as gf
from greenfolio._accessor import GreenAccessor
from greenfolio._base.frames import READING
from greenfolio._base.messages import InputError, give, listing, warn
from greenfolio._cli.parser import (
    REPEATED,
    amount,
    climate_terms,
    columns_by_key,
    conditions,
    flag,
    limits,
    listed,
    marking_column,
    number,
    own_limits,
    rater_terms,
    relax_terms,
    view,
    with_columns,
    with_sheet,
)
from greenfolio._estimate.estimators import MEANS
from greenfolio._estimate.moments import COVARIANCES
from greenfolio._files.contents import contents
from greenfolio._files.holdings import holdings_on, read_index, read_limits
from greenfolio._files.market_data import (
    columns_called,
    in_units,
    read_covariance,
    read_lots,
    read_mean,
    read_share_prices,
)
from greenfolio._files.table import SUFFIXES
from greenfolio._inputs.holdings import has_shares
from greenfolio._inputs.scores import find_column
from greenfolio._inputs.splits import FAR_APART
from greenfolio._inputs.valuation import ADJUSTED_CLOSES, units_of_prices
from greenfolio._mandate import checks
from greenfolio._mandate.expressions import has_operators
from greenfolio._mandate.keywords import keyword_hint
from greenfolio._mandate.mandate import (
    SETTINGS,
    WITHOUT_INDEX_FILE,
    Estimation,
    Mandate,
    Walk,
    as_mandate,
    own_fields,
)
from greenfolio._mandate.money import ExchangeRates, Money
from greenfolio._mandate.table_terms import funds_in
from greenfolio._mandate.toml import INDEX_FILE, IndexFile
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import score_date
from greenfolio._parsing.prices import recorded_units
from greenfolio._parsing.spellings import currency_columns, currency_of, size_of
from greenfolio._yahoo import local_prices

#: The keywords of a reader that have a flag for each kind of file.
_BY_ROLE = ("column", "ticker_column", "date_column")
#: These flags add entries to a table in the mandate file. Other flags replace the file's value.
_ADDED_TO_THE_FILE: dict[str, Any] = {
    "raters": rater_terms,
    "climate": climate_terms,
    "exclusions": columns_by_key,
}
_ADDED_TO_THE_FILE |= {"rules": own_limits, "conditions": conditions, "relax": relax_terms}


def open_mandate(args: Namespace) -> None:
    """Put the mandate of --mandate in `args.in_file`, and its currency where no flag gives one.

    The files are converted to that currency before the library sees the mandate.
    """
    args.in_file = as_mandate(vars(args).get("mandate"), WITHOUT_INDEX_FILE)
    args.currency = args.currency or args.in_file.currency


def files(args: Namespace, *roles: str) -> list[str]:
    if len(args.files) != len(roles):
        raise InputError(
            f"greenfolio {args.command} takes {' '.join(roles)} here, but "
            f"got {len(args.files)} files."
            + " Join the tickers by commas." * bool(vars(args).get("tickers"))
            + " Give further tables of scores by --with FILE." * (len(args.files) > len(roles))
        )
    return list(args.files)


def read_file(args: Namespace, role: str, reader: Any, text: str, *given: Any, **more: Any) -> Any:
    """Read FILE or FILE#SHEET, with the flags that apply to this `role`, such as "prices".

    An `InputError` is tagged with the role's flags, so that its message can name the right ones.
    """
    flags = {key: key if role == "scores" else f"{role}_{key}" for key in _BY_ROLE}
    options = _text_options(args)
    options |= {key: vars(args).get(flags[key]) for key in ("ticker_column", "date_column")}
    path, sheet = with_sheet(text)
    options["sheet"] = sheet or vars(args).get(f"{role}_sheet") or vars(args).get("sheet")
    try:
        return reader(path, *given, **more, **options)
    except InputError as error:
        own = {"percent": "rates_percent", "per": "rates_per"} if role == "rates" else {}
        own |= {"units": "scores_units"} if role in ("scores", "further") else {}
        vars(error).setdefault("_flags", flags | own)
        raise


def _text_options(args: Namespace) -> dict[str, Any]:
    return {key: vars(args).get(key) for key in ("dayfirst", "decimal", "encoding")}


def money(args: Namespace) -> dict[str, Any]:
    """`currency` and `exchange_rates` as keywords. The rates are read once."""
    if isinstance(texts := args.exchange_rates, list):
        args.exchange_rates = ExchangeRates(_exchange_rates(args, texts))
    return {key: value for key in ("currency", "exchange_rates") if (value := vars(args)[key])}


def _exchange_rates(args: Namespace, texts: list[str]) -> Any:
    """Read exchange rates from files, or from pairs such as SEK=11.2,CHF=0.93."""
    pairs = [each.partition("=") for text in texts for each in text.split(",")]
    if all(mark and len(code.strip()) == 3 for code, mark, _ in pairs):
        return {code.strip(): number(value) for code, _, value in pairs}
    paths = [path for path, _ in map(with_sheet, texts)]
    sheet = next((sheet for _, sheet in map(with_sheet, texts) if sheet), vars(args).get("sheet"))
    source = paths[0] if len(paths) == 1 else paths
    return gf.read_exchange_rates(source, sheet=sheet, **_text_options(args))


def read_scores(args: Namespace, path: str) -> Any:
    """Read the table of scores, or with --with a list of tables. Any of them may hold the score."""
    units = scores_units(args)
    if not args.further:
        column = None if has_operators(args.column or "") else args.column
        return read_file(args, "scores", gf.read_scores, path, column, units=units)
    first = read_file(args, "scores", gf.read_scores, path)
    tables = [first, *(_further_table(args, text) for text in args.further)]
    for name, unit in (units or {}).items():
        for table in [each for each in tables if columns_called(each, name)] or tables[:1]:
            in_units(table, {name: unit}, table.attrs[READING]["file"])
    return tables


def scores_units(args: Namespace) -> dict[str, str] | None:
    pairs = (each.rpartition("=") for text in args.scores_units or () for each in listed(text))
    return {name.strip(): unit.strip() for name, _, unit in pairs} or None


def _further_table(args: Namespace, text: str) -> pd.DataFrame:
    file, wanted = with_columns(text)
    table: pd.DataFrame = read_file(args, "further", gf.read_scores, file)
    if wanted is None:
        return table
    kept = {find_column(table, name.strip(), f"--with {text}").name for name in wanted.split(",")}
    header = table.columns.tolist()
    date = score_date(header, lambda i: table.iloc[:, i].tolist(), table.index.tolist())
    keys = [date, *currency_columns(header, lambda i: table.iloc[:, i].tolist())]
    kept |= {name for i, name in enumerate(header) if i in keys or names.word(name) in names.TICKER}
    return table[[name for name in header if name in kept]]


def read_holdings(args: Namespace, path: str) -> Any:
    return _read_positions(args, holdings_on, path, account=vars(args).get("account"))


def _read_positions(args: Namespace, reader: Any, path: str, **more: Any) -> Any:
    day = checks.date("--as-of", args.as_of) if vars(args).get("as_of") else None
    more |= {"column": vars(args).get("holdings_column"), "units": vars(args).get("units")}
    return read_file(args, "holdings", reader, path, day, Money(**money(args)), **more)


def read_returns(args: Namespace, path: str | None) -> pd.DataFrame:
    """Returns from a file of prices or of returns, or with no path from Yahoo."""
    for key in ("log_returns", *["percent"] * (not args.index_returns)):
        if getattr(args, key) and not args.returns:
            raise InputError(
                f"{flag(key)} describes a file of returns. Add --returns, or leave it out."
            )
    if path is None:
        return GreenAccessor(_downloaded(args)).to_returns()
    if not args.returns:
        prices = read_file(
            args, "prices", gf.read_prices, path, args.prices_column, dividends=args.dividends
        )
        return GreenAccessor(_converted(args, within_dates(args, prices, path), path)).to_returns()
    if args.dividends or (args.currencies and args.command != "rebalance"):
        raise InputError(
            "--dividends and --currencies describe prices. Leave them out with --returns."
        )
    if args.currency:
        warn(
            f"Returns cannot be converted, so those of {path} count as in {args.currency}.",
            "If they are not, give prices.",
        )
    returns = read_file(args, "prices", gf.read_returns, path, args.prices_column, args.percent)
    return within_dates(args, returns, path)


def _downloaded(args: Namespace) -> pd.DataFrame:
    """Download prices from Yahoo. A conversion uses Yahoo's exchange rates if none are given."""
    dates, tickers, index = (args.since, args.until), args.tickers, vars(args).get("index_returns")
    if index and not _names_file(with_columns(index)[0]):
        tickers = f"{tickers},{index}"
    if not (args.exchange_rates or args.currencies):
        return gf.download_prices(tickers, *dates, currency=args.currency)
    return _converted(args, local_prices(tickers, *dates), "Yahoo")


def within_dates(args: Namespace, table: pd.DataFrame, path: str) -> pd.DataFrame:
    if not (args.since or args.until):
        return table
    if not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(f"--since and --until need dates, and {path} has none.")
    since, until = (
        day and str(checks.date(key, day))
        for key, day in (("--since", args.since), ("--until", args.until))
    )
    return table.loc[since:until]


def _converted(args: Namespace, prices: pd.DataFrame, source: str) -> pd.DataFrame:
    """Convert the prices to --currency, if it is given.

    Prices that name no currency give a warning instead of an error, because --currency may have
    been given for the holdings.
    """
    currencies = currencies_of(args)
    if args.currency is None:
        return prices
    if currencies is None and not recorded_units(prices):
        warn(
            f"{source} names no currency, so its prices were taken to be in {args.currency}.",
            "Give --currencies: one code for all, or a file of tickers and codes.",
        )
        return prices
    rates = money(args).get("exchange_rates")
    return GreenAccessor(prices).to_currency(args.currency, rates, currencies)


def currencies_of(args: Namespace) -> Any:
    if args.currencies is not None and args.currency is None:
        raise InputError("--currencies are those to convert from. Give --currency too.")
    if args.currencies is None or len(args.currencies) == 3:
        return args.currencies
    return read_file(args, "currencies", gf.read_scores, args.currencies)


def market_inputs(args: Namespace) -> tuple[pd.DataFrame, Any]:
    """The returns and the scores of a command that takes PRICES SCORES."""
    *prices, scores = files(args, "SCORES") if args.tickers else files(args, "PRICES", "SCORES")
    table = read_scores(args, scores)
    return read_returns(args, prices[0] if prices else None), table


def keywords(args: Namespace, *holders: Any) -> dict[str, Any]:
    """Return the fields of the dataclasses `holders` that were given as flags, as keywords.

    If `Mandate` is among them, `currency` and `exchange_rates` are included too.
    """
    specs = [spec for holder in holders for spec in own_fields(holder).values()]
    given = ((spec, getattr(args, spec.name)) for spec in specs)
    terms = {spec.name: _value(args, spec, text) for spec, text in given if text is not None}
    return terms | (money(args) if Mandate in holders else {})


def settings(args: Namespace) -> dict[str, Any]:
    """The flags that a mandate can hold beside its rules. A covariance from a file is not one."""
    given = {key: text for key in SETTINGS if (text := vars(args).get(key)) is not None}
    if _names_file(given.get("covariance", "")):
        del given["covariance"]
    specs = Mandate.__dataclass_fields__
    return {key: _value(args, specs[key], text) for key, text in given.items()}


def grid(args: Namespace) -> dict[str, list[Any]]:
    """The values to try for each keyword, from flags such as --grid demand=0.6,0.7."""
    specs = own_fields(Mandate) | own_fields(Estimation) | own_fields(Walk)
    found: dict[str, list[Any]] = {}
    for text in args.grid:
        name, mark, values = text.partition("=")
        key = name.strip().lstrip("-").replace("-", "_")
        if not mark or not values.strip():
            raise InputError(
                f"Cannot use --grid {text}. Give a keyword and its values: demand=0.6,0.7."
            )
        if key not in specs:
            hint = keyword_hint(key, specs, "greenfolio sweep --help")
            raise InputError(f"--grid names {key!r}, which is no keyword. {hint}")
        parts = [each.strip() for each in values.split(";" if ";" in values else ",")]
        if key in ("limits", "exclude_if"):  # their texts have both signs, so each takes a flag
            parts = [values.strip()]
        parsed = [_grid_value(args, specs[key], each) for each in parts if each]
        found.setdefault(key, []).extend(parsed)
    return found


def _grid_value(args: Namespace, spec: Any, text: str) -> Any:
    kind = spec.metadata["kind"].name
    if text.lower() == "none":
        return None
    if kind == "switch":
        return {"true": True, "false": False}.get(text.lower(), text)
    return _value(args, spec, [text] if kind in REPEATED else text)


def refuse_swapped(args: Namespace) -> None:
    """Raise an error if the files seem to be in the wrong order. Called after a command fails."""
    roles = {"audit": ["holdings", "scores"], "replay": ["prices", "holdings", "scores"]}
    wanted, given = roles.get(args.command, ["prices", "scores"]), vars(args).get("files", [])
    if len(given) != len(wanted) or not all(map(os.path.isfile, given)):
        return
    try:
        kinds = [contents(path, {}).replace("returns", "prices") for path in given]
    except InputError:
        return
    if kinds != wanted and sorted(kinds) == sorted(wanted):
        pairs = zip(given, kinds, strict=True)
        found = " and ".join(f"{path} holds {kind}" for path, kind in pairs)
        order = " ".join(given[kinds.index(role)] for role in wanted)
        raise InputError(f"The files look swapped: {found}. Try greenfolio {args.command} {order}")


def _value(args: Namespace, spec: Any, text: Any) -> Any:
    kind, key = spec.metadata["kind"].name, spec.name
    if kind == "switch" or key == "column":
        return text
    if key == "demand" and text.lower() == "false":
        return False
    if kind in ("tickers", "terms"):
        return [ticker for each in text for ticker in listed(each)]
    if kind in ("groups", "ranges"):
        return limits(key, text)
    if kind == "scale" and "," in text:
        return [number(end) for end in text.strip("()[]").split(",")]
    if kind in ("marking", "funds"):
        return marking_column(text) if kind == "marking" else funds(text)
    if kind in _ADDED_TO_THE_FILE:
        return _ADDED_TO_THE_FILE[kind](text, getattr(args.in_file, key) or {})
    if kind == "views":
        return [view(each) for each in text]
    if kind == "schedule" and re.match(r"\s*\d{4}-\d", text):
        return listed(text)
    if kind == "amount":
        return amount(key, text)
    value = number(text, percent=kind != "score")
    if isinstance(value, str) or kind == "weights":
        return _from_file(args, kind, text, value)
    return value


def funds(texts: list[str]) -> dict[str, Any]:
    """The path of each fund's holdings, from texts such as XLE=xle.csv, and from folders."""
    found: dict[str, Any] = {}
    for text in texts:
        ticker, mark, path = text.partition("=")
        own = {ticker.strip(): path} if mark and not os.path.isdir(text) else funds_in(text)
        if twice := [each for each in own if each in found]:
            raise InputError(f"--funds names {listing(twice)} twice. Give one file for each fund.")
        found |= own
    return found


def _from_file(args: Namespace, kind: str, text: str, value: Any) -> Any:
    if kind == "index":
        return _read_positions(args, _index, text) if _names_file(text) else text
    if kind in ("mean", "covariance") and _names_file(text):
        return read_file(args, kind, read_mean if kind == "mean" else read_covariance, text)
    if kind == "series":
        return _index_returns(args, text) if _names_file(with_columns(text)[0]) else text
    if kind == "costs":
        costs = read_file(args, "costs", gf.read_holdings, text, percent=False)
        if costs.attrs[READING]["units"] == "percent":
            return costs
        return read_file(args, "costs", gf.read_holdings, text, units="weights")
    if kind == "lots" and _names_file(text):
        return read_file(args, "lots", read_lots, text)
    if kind == "weights":
        return read_holdings(args, text)
    if kind == "rate":
        column, per = vars(args).get("rates_column"), vars(args).get("rates_per")
        percent = vars(args).get("rates_percent") is not False
        return read_file(args, "rates", gf.read_rates, text, column, percent, per=per)
    if kind == "limit" and os.path.exists(with_sheet(text)[0]):
        return read_file(args, "limits", read_limits, text)
    return value


def _names_file(text: str) -> bool:
    """Whether the text is a file's path: it exists, or has the suffix of a data file.

    An estimator's name is not taken for a path, even if a file or folder of that name exists.
    """
    is_estimator = text in (*COVARIANCES, *MEANS, "factor", "equilibrium")
    is_there = os.path.exists(with_sheet(text)[0]) and not is_estimator
    return is_there or text.lower().endswith(SUFFIXES)


def _index_returns(args: Namespace, text: str) -> pd.Series[float]:
    """Read the index's returns from a file of its levels or of its returns."""
    file, column = with_columns(text)
    if read_file(args, "index", lambda path, **options: contents(path, options), file) == "prices":
        prices = read_file(args, "index", gf.read_prices, file, column)
        if args.currency and recorded_units(prices):
            prices = GreenAccessor(prices).to_currency(**money(args))
        elif args.currency:
            warn(f"{file} names no currency, so the index was taken to be in {args.currency}.")
        returns = GreenAccessor(prices).to_returns()
        returns = returns.apply(np.log1p) if vars(args).get("log_returns") else returns
    else:
        returns = read_file(args, "index", gf.read_returns, file, column, vars(args).get("percent"))
    if returns.shape[1] > 1:
        raise InputError(
            f"{file} has several series: {listing(returns.columns)}. Name the index's, as in "
            f"--index-returns {file}:{returns.columns[0]}."
        )
    return returns.iloc[:, 0]


def _index(path: str, day: Any, fund: Money, **options: Any) -> pd.DataFrame:
    """Read the index's weights, and mark them with their file, for --save-mandate."""
    weights = read_index(path, day, fund, **options)
    if (file := IndexFile(path, options)).exists:
        weights.attrs[INDEX_FILE] = file
    return weights


# The prices, as quoted, at which a rebalance trades shares and an audit values them.


def share_prices(args: Namespace) -> dict[str, Any]:
    """Return the keywords `prices` and `currencies` for `rebalance`."""
    if args.returns and not args.prices:
        raise InputError("Orders need the prices of the shares, and not returns. Give --prices.")
    path = None if args.tickers else args.files[0]
    history, currencies = None if args.returns else _history(args, path), currencies_of(args)
    if history is not None and not args.prices:
        _doubt_adjusted(args, history)
        return {"prices": history, "currencies": currencies}
    prices = read_file(args, "share_prices", read_share_prices, args.prices)
    own = None if recorded_units(prices) else currencies
    if history is not None:
        _doubt_far(args, _last(args, prices, own), _last(args, history, currencies))
    return {"prices": prices, "currencies": own}


def audit_prices(args: Namespace, holdings: Any, path: str | None) -> dict[str, Any]:
    """Return the keywords `prices` and `currencies` for an audit, if there are shares to value."""
    if args.returns or not (path or args.tickers) or not has_shares(holdings):
        return {}
    _doubt_adjusted(args, history := _history(args, path))
    return {"prices": history, "currencies": currencies_of(args)}


def _history(args: Namespace, path: str | None) -> pd.DataFrame:
    """Return the price history as quoted: with no currency conversion, and no dividends added."""
    if path is None:
        return local_prices(args.tickers, args.since, args.until)
    prices = read_file(args, "prices", gf.read_prices, path, args.prices_column)
    return within_dates(args, prices, path)


def _doubt_adjusted(args: Namespace, history: pd.DataFrame) -> None:
    """Warn where the library cannot see that the prices are adjusted, or are of a past date."""
    column = names.word(history.attrs.get(READING, {}).get("value_columns"))
    if (args.as_of or args.until) and (args.tickers or column in names.ADJUSTED):
        give([ADJUSTED_CLOSES])


def _last(args: Namespace, prices: pd.DataFrame, currencies: Any) -> pd.DataFrame:
    """Each ticker's last price in whole units of its currency, and that currency if it is known."""
    units = pd.Series(units_of_prices(prices, currencies), prices.columns, object).fillna("")
    if args.as_of and isinstance(prices.index, pd.DatetimeIndex):
        prices = prices.loc[: str(checks.date("--as-of", args.as_of))]
    last = prices.ffill().iloc[-1] if len(prices) else np.nan
    table = pd.DataFrame({"price": last * units.map(size_of), "currency": units.map(currency_of)})
    return table[(table["price"] > 0) & ~table.index.duplicated()]


def _doubt_far(args: Namespace, today: pd.DataFrame, history: pd.DataFrame) -> None:
    """Warn about prices in --prices that are far from the last prices in the history.

    A history of total returns has different levels from the traded prices. So the warning is given
    only if most prices agree with the history, or differ from it by a factor of 100.
    """
    history = history.reindex(today.index)
    ratios = (today["price"] / history["price"])[today["currency"] == history["currency"]]
    apart = ratios.map(np.log).abs()
    in_pence = (apart - np.log(100)).abs() < 0.2
    is_alike = ((apart < 0.2) | in_pence).mean() > 0.5
    if is_alike and len(far := apart.index[apart > np.log(FAR_APART)]):
        warn(
            f"The prices of {listing(far)} in {args.prices} are far from those in the history.",
            "Check for a split, or for pence that are called GBP rather than GBp.",
        )
