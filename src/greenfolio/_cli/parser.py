"""The commands and their flags, and the values and paths that a flag's text stands for."""

from __future__ import annotations

import ast
import os
import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from greenfolio import __version__
from greenfolio._base.disk import check_writable
from greenfolio._base.messages import InputError
from greenfolio._files.contents import READERS
from greenfolio._mandate.checks import CONDUCT, FOSSIL_SHARES, Percentage
from greenfolio._mandate.keyword_help import subjects
from greenfolio._mandate.limits import ENDS, LIMITS, Limit, conditions_of
from greenfolio._mandate.mandate import Dealing, Estimation, Mandate, OneDate, Walk
from greenfolio._parsing.sizes import UNITS
from greenfolio._parsing.spellings import read_number
from greenfolio._report.fact_sheet import DEFAULT_TITLE

_METAVARS = {
    "number": "X",
    "name": "TEXT",
    "date": "DATE",
    "scale": "SCALE",
    "score": "SCORE",
    "rate": "X|FILE",
    "limit": "X|FILE",
    "weights": "FILE",
    "index": "FILE|COLUMN",
    "costs": "X|FILE",
    "views": "A[:WEIGHT],B[:WEIGHT]=RETURN[:CONFIDENCE]",
    "tickers": "A,B",
    "groups": "COLUMN[=GROUP]=LOW:HIGH",
    "ranges": "COLUMN=LOW:HIGH",
    "raters": "COLUMN:KEY=VALUE,...",
    "climate": "KEY=VALUE",
    "exclusions": "BUSINESS=COLUMN,...",
    "marking": "COLUMN[=A,B]",
    "terms": "TERM,...",
    "mean": "NAME|FILE",
    "covariance": "NAME|FILE|FOLDER",
    "schedule": "FREQUENCY|N|DATE,...",
    "amount": "AMOUNT",
    "lots": "N|FILE|COLUMN",
    "series": "TICKER|FILE[:COLUMN]",
    "rules": "'KEY=VALUE; ...'",
    "conditions": "[NAME=]CONDITION",
    "relax": "RULE[=HOW_FAR]",
    "funds": "TICKER=FILE|FOLDER",
}
REPEATED = (
    *("tickers", "groups", "ranges", "views", "raters", "climate", "exclusions", "terms"),
    *("rules", "conditions", "relax", "funds"),
)
_COMMANDS = {
    "optimize": "the green portfolio",
    "compare": "the unconstrained, sustainable and green portfolios side by side",
    "frontier": "the best portfolio at each rating demand",
    "backtest": "walk forward through the history",
    "sweep": "backtest every combination of some keywords' values",
    "replay": "take a real fund's holdings through the ledger and the checks; exits 1 on a breach",
    "rebalance": "orders for a live fund, from its positions; exits 1 if a breach remains",
    "screen": "class each asset as green, brown or unrated",
    "audit": "rate a portfolio and check it against a mandate; exits 1 on a breach",
    "report": "write an HTML or xlsx report",
    "demo": "a green portfolio of 20 real stocks, with illustrative scores",
}
_FUND = "--long-only --fully-invested --max-weight 0.2"
_EXAMPLES = {
    "optimize": f"prices.csv esg.csv --demand 0.7 {_FUND}",
    "compare": "prices.csv esg.csv --demand 0.7 --max-leverage 2",
    "frontier": f"prices.csv esg.csv --points 5 {_FUND}",
    "backtest": f"prices.csv esg.csv --window 2Y --rebalance QE {_FUND}",
    "sweep": "prices.csv esg.csv --grid demand=0.66,0.7 --window 2Y --mandate fund.toml",
    "replay": "prices.csv weights.csv esg.csv --mandate fund.toml --report fund.html",
    "rebalance": "prices.csv esg.csv --mandate fund.toml --cash 1000000 -o orders.xlsx",
    "screen": "esg.csv --benchmark 0.5",
    "audit": "holdings.csv esg.csv --mandate fund.toml",
    "report": "prices.csv esg.csv --mandate fund.toml -o fund.html",
    "demo": "--report demo.html",
    "inspect": "prices.csv",
}
_FLAG_EXAMPLES = {
    "climate": ". Give the flag once per key: --climate paris-aligned --climate value=evic "
    "--climate emissions=scope1,scope2,scope3 --climate exclusions=oil=oil_share",
    "limits": ". For example: --limit 'of=carbon; max=0.5 * index'",
}
_WALKS = ("backtest", "replay", "sweep")
_PERIODS = ("day", "week", "month", "year")
_ACCOUNT = "the account or fund to read, if the holdings have several"
_SCORES_UNITS = "the units of columns in the scores, such as coal=percent,evic='USD thousands'"
_INSPECT = "say how a file is read, and show its first rows"


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def build_parser() -> ArgumentParser:
    parser = ArgumentParser("greenfolio", description="Green portfolio optimization.")
    parser.add_argument("--version", action="version", version=f"greenfolio {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parser.set_defaults(parsers=commands.choices)
    for name, text in _COMMANDS.items():
        command = _add_command(commands, name, text)
        _add_inputs(command, name)
        _add_output(command, name)
        if name in ("backtest", "replay", "audit"):
            _add_explanations(command.add_argument_group("explaining and disclosing"), name)
        if name in ("backtest", "replay", "report"):
            _add_facts(command.add_argument_group("the report"), name)
        groups = _add_keywords(command, _holders(name))
        if name == "screen":
            text = Estimation.__dataclass_fields__["funds"].metadata["help"]
            command.add_argument("--funds", action="append", metavar=_METAVARS["funds"], help=text)
        if name == "rebalance":
            _add_fund(groups["the fund"])
        _add_currency(command.add_argument_group("currency"))
    _add_inspect(_add_command(commands, "inspect", _INSPECT))
    return parser


def _add_command(commands: Any, name: str, text: str) -> ArgumentParser:
    command: ArgumentParser = commands.add_parser(
        name,
        help=text,
        description=f"{text}\n\nexample:\n  greenfolio {name} {_EXAMPLES[name]}",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    return command


def _holders(name: str) -> list[Any]:
    """The dataclasses whose fields are flags of this command."""
    holders: list[Any] = [Mandate] if name == "screen" else [Mandate, Estimation]
    holders.append(Walk if name in _WALKS else OneDate)
    if name == "rebalance":
        holders.append(Dealing)
    if name == "report":
        holders.append(Walk)
    return holders


def _add_inspect(command: ArgumentParser) -> None:
    add = command.add_argument
    command.usage = "greenfolio inspect FILE [options]"
    add("files", nargs="+", metavar="FILE", help="a file that any other command would read")
    add("--as", dest="kind", choices=list(READERS), help="what the file holds; by default a guess")
    add("--rows", type=int, default=5, help="how many rows to show")
    add("--column", metavar="COLUMN", help="the prices, returns, scores, sizes or rates")
    add("--ticker-column", metavar="COLUMN", help="the tickers")
    add("--date-column", metavar="COLUMN", help="the dates")
    add("--percent", action=BooleanOptionalAction, help="the values are in percent")
    add("--units", choices=UNITS, help="what the holdings are")
    add("--account", metavar="NAME", help=_ACCOUNT)
    add("--scores-units", action="append", metavar="COLUMN=UNIT,...", help=_SCORES_UNITS)
    add("--per", choices=_PERIODS, help="the period of the rates")
    add("--dividends", action="store_true", help="add the file's dividends to its closes")
    _add_currency(command)
    _add_text_options(command)
    _add_output(command, "inspect")


def _add_inputs(command: ArgumentParser, name: str) -> None:
    add = command.add_argument_group("input").add_argument
    files = {
        "screen": "SCORES",
        "audit": "HOLDINGS SCORES",
        "replay": "PRICES WEIGHTS SCORES",
        "optimize": "[PRICES] SCORES",
        "report": "[PRICES] SCORES -o FILE",
        "demo": "",
    }
    command.usage = f"greenfolio {name} {files.get(name, 'PRICES SCORES')} [options]"
    add("--mandate", metavar="FILE", help="a TOML mandate; flags override it")
    add("--save-mandate", metavar="FILE", help="write the mandate with these flags in it, as TOML")
    if name == "demo":
        add("--report", metavar="FILE", help="also write a report (.html or .xlsx)")
        return
    text = "delimited text, gzip, a workbook or Parquet; prices may be a folder"
    add("files", nargs="+", metavar="FILE", help=text)
    text = "a further table of scores, or just these columns of it"
    add("--with", dest="further", action="append", metavar="FILE[:A,B]", help=text)
    if name == "audit":
        add("--by", metavar="COLUMN", help="the sectors that split the gap in intensity")
        text = "they give the date, the assets on offer, their risk, and the value of shares"
        add("--prices", metavar="FILE", help=text)
    if name in ("audit", "replay", "rebalance"):
        text = "require company names to agree"
        add("--match-names", action=BooleanOptionalAction, default=True, help=text)
    if name in ("screen", "report"):
        add("--by", metavar="COLUMN", help="set the benchmark within each group")
    if name in ("audit", "backtest", "replay", "report"):
        add("--capital", type=float, metavar="X", help="the fund's value, for financed emissions")
    if name == "sweep":
        text = (
            "a keyword and the values to try, once per keyword; use ; between values that have "
            "commas"
        )
        add("--grid", action="append", required=True, metavar="KEYWORD=A,B", help=text)
        add("--jobs", type=int, metavar="N", help="the number of processes, or -1 for all cores")
    if name == "frontier":
        add("--demands", metavar="A,B", help="default: from the benchmark to the greenest feasible")
        add("--points", type=int, default=25, help="the number of default demands")
    if name != "screen":
        add("--returns", action="store_true", help="the price file holds returns")
        add("--tickers", metavar="A,B", help="download these from Yahoo instead of reading prices")
        add("--since", metavar="DATE", help="the first date of the history to use")
        add("--until", "--end", metavar="DATE", help="the last date of the history to use")
        if name not in (*_WALKS, "report"):
            add("--start", dest="since", help="the same as --since", metavar="DATE")
    _add_file_options(command.add_argument_group("reading files"))


def _add_explanations(group: Any, name: str) -> None:
    add = group.add_argument
    if name == "audit":
        add("--adverse-impacts", action="store_true", help="add SFDR's indicators")
    else:
        add("--attribution", metavar="COLUMN|class", help="split the return against the index")
        add("--attribution-start", metavar="DATE", help="the first return to split, or its year")
        add("--attribution-end", metavar="DATE", help="the last return to split, or its year")
        add("--adverse-impacts", type=int, metavar="YEAR", help="add SFDR's indicators for a year")
    text = "the columns behind those indicators, such as water=emissions_to_water"
    add("--impact-columns", action="append", metavar="KEY=COLUMN,...", help=text)


def _add_facts(group: Any, name: str) -> None:
    add = group.add_argument
    if name != "report":
        add("--report", metavar="FILE", help="also write a report (.html or .xlsx)")
    add("--title", default=DEFAULT_TITLE, help="the fund's name")
    add("--aim", metavar="TEXT", help="its aim (default: from the mandate)")
    add("--index-name", metavar="TEXT", help="its index")
    add("--provider", metavar="TEXT", help="the source of its ESG data")


def _add_fund(group: Any) -> None:
    add = group.add_argument
    add("--positions", metavar="FILE", help="the shares held; without them the fund is launched")
    add("--prices", metavar="FILE", help="the prices to trade at (default: the last of PRICES)")
    add("--save-positions", metavar="FILE", help="write the shares and cash after the trades")


def _add_currency(group: Any) -> None:
    add = group.add_argument
    add("--currency", metavar="CODE", help="convert prices, holdings and company values to this")
    text = "the ECB's or FRED's file, once per file; or units per one of --currency, as SEK=11.2"
    add("--exchange-rates", action="append", metavar="FILE|CODE=X,...", help=text)


def _add_text_options(group: Any) -> None:
    add = group.add_argument
    add("--dayfirst", action=BooleanOptionalAction, help="01/02 is 1 February")
    add("--decimal", choices=[".", ","], metavar=".|,", help="the decimal mark")
    add("--encoding", help="such as cp1250")
    add("--sheet", help="the sheet of every workbook; FILE#SHEET names that of one")


def _add_file_options(group: Any) -> None:
    add = group.add_argument
    _add_text_options(group)
    for role in ("prices", "scores", "holdings"):
        add(f"--{role}-sheet", metavar="SHEET", help=f"the sheet of the {role} alone")
    add("--ticker-column", metavar="COLUMN", help="the tickers in the scores")
    add("--date-column", metavar="COLUMN", help="the dates in the scores")
    add("--scores-units", action="append", metavar="COLUMN=UNIT,...", help=_SCORES_UNITS)
    add("--prices-column", metavar="COLUMN", help="the prices or returns, among other fields")
    add("--prices-ticker-column", metavar="COLUMN", help="the tickers in the prices")
    add("--prices-date-column", metavar="COLUMN", help="the dates in the prices")
    add("--percent", action=BooleanOptionalAction, help="the returns are in percent")
    add("--currencies", metavar="CODE|FILE", help="those of the prices, if their file names none")
    add("--dividends", action="store_true", help="add the dividends in the prices to the closes")
    add("--rates-column", metavar="COLUMN", help="the rates in the file of --risk-free")
    add("--rates-per", choices=_PERIODS, help="the period of those rates")
    add("--rates-percent", action=BooleanOptionalAction, help="those rates are in percent")
    add("--holdings-date-column", metavar="COLUMN", help="the dates in the holdings or the index")
    add("--holdings-ticker-column", metavar="COLUMN", help="the tickers in the holdings")
    add("--holdings-column", metavar="COLUMN", help="the size of each position")
    add("--account", metavar="NAME", help=_ACCOUNT)
    add("--units", choices=UNITS, help="what the holdings are")


def _add_output(command: ArgumentParser, name: str) -> None:
    add = command.add_argument_group("output").add_argument
    if name == "report":
        text = ".html or .xlsx (default: report.html)"
        add("-o", "--output", metavar="FILE", default="report.html", help=text)
        return
    text = "default: by the suffix of -o, or a table"
    add("--format", choices=["table", "csv", "json"], help=text)
    add("-o", "--output", metavar="FILE", help="write to this .csv, .json, .xlsx or .txt file")
    if name != "inspect":
        add("--all-rows", action="store_true", help="print long tables whole")


def _add_keywords(command: ArgumentParser, holders: list[Any]) -> dict[str, Any]:
    """Add a flag for each field of the `holders`, and return the groups of flags by subject."""
    groups = {}
    for subject, specs in subjects(*holders).items():
        groups[subject] = command.add_argument_group(subject)
        add = groups[subject].add_argument
        for spec in specs:
            kind, text = spec.metadata["kind"].name, spec.metadata["help"].replace("%", "%%")
            text += _FLAG_EXAMPLES.get(spec.name, "")
            if kind == "switch":
                add(flag(spec.name), action=BooleanOptionalAction, help=text)
            else:
                action = "append" if kind in REPEATED else "store"
                flags = [flag(spec.name), *(["--limit"] if spec.name == "limits" else [])]
                add(*flags, action=action, metavar=_METAVARS[kind], help=text)
    return groups


# A flag's text as the value of its keyword.


_CLIMATE_NUMBERS = ("cut", "rate", "base_intensity", "base_value", "value_unit")


_SWITCHES = {"true": True, "false": False}


def view(text: str) -> tuple[Any, ...]:
    basket, _, outcome = text.rpartition("=")
    pairs = (each.partition(":") for each in basket.split(",") if each.strip())
    weights = {ticker.strip(): number(weight or "1") for ticker, _, weight in pairs}
    return (weights, *map(number, outcome.split(":")))


def number(text: str, percent: bool = True) -> Any:
    """A number such as 0.05 or 5%; any other text is passed on, to be checked where it is used."""
    read = read_number(text)
    if read is None or read.as_point is None:
        return text.strip()
    if "," in text and read.as_comma not in (None, read.as_point):
        return text.strip()
    return read.as_point / 100 if read.percent and percent else read.as_point


def amount(key: str, text: str) -> float:
    """Parse an amount of money.

    Text such as 250.000 is refused, because it could mean either 250 or 250,000.
    """
    value = number(text)
    if isinstance(value, str) or (re.search(r"%|[.,]\d{3}$", text.strip()) and text.count(",") < 2):
        raise InputError(
            f"Cannot use {flag(key)} {text}. Give an amount of money without marks between the "
            "thousands, such as 250000 or 250000.50."
        )
    return float(value)


def limits(key: str, texts: list[str]) -> dict[str, Any]:
    """Parse limits such as Sector=0:0.25 or Sector=Energy=:0.05, or a dict as errors print it."""
    found: dict[str, Any] = {}
    for text in texts:
        *names, ends = text.split("=")
        try:
            if text.lstrip().startswith("{"):
                found |= ast.literal_eval(text.replace("null", "None"))
                continue
            low, high = (_end(key, end) for end in ends.split(":"))
            (column, *group), pair = names, (low, high)
            found[column] = _with_range(found.get(column), "=".join(group), pair)
        except (ValueError, SyntaxError, TypeError):
            raise InputError(
                f"Cannot use {flag(key)} {text}. Write COLUMN=LOW:HIGH once per column, or "
                "COLUMN=GROUP=LOW:HIGH once per group; either end may be left empty."
            ) from None
    return found


def _end(key: str, text: str) -> Any:
    """One end of a range. A percentage of a column's figures is kept apart from a bare number."""
    value: Any = number(text) if text.strip() else None
    is_kept = key in ("metric_limits", "exposure_limits") and isinstance(value, float)
    return Percentage(value) if is_kept and "%" in text else value


def _with_range(known: Any, group: str, pair: tuple[Any, Any]) -> Any:
    """Add a range for `group`, or for all groups if it is empty, to a column's `known` ranges.

    If the column also has ranges for named groups, the range for all groups gets the key "*".
    """
    if known is None and not group:
        return pair
    ranges = {"*": known} if isinstance(known, tuple) else known or {}
    if not group and "*" in ranges:
        raise ValueError(pair)
    return {**ranges, group or "*": pair}


def rater_terms(texts: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Parse texts such as msci:scale=msci,demand=A, and merge them into the raters `given`.

    `given` comes from the mandate file. The flags add to its terms, or override them.
    """
    raters = {column: dict(terms) for column, terms in given.items()}
    for text in texts:
        column, _, terms = text.rpartition(":") if "=" in text else (text, "", "")
        raters.setdefault(column, {})
        for pair in filter(None, re.split(r",(?=\s*\w+=)", terms)):
            key, _, value = pair.partition("=")
            ends = [number(end, percent=False) for end in value.split(",")]
            raters[column][key.strip()] = ends if len(ends) > 1 else ends[0]
            if value.strip().lower() == "false":
                raters[column][key.strip()] = False
    return raters


def climate_terms(texts: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Parse the --climate flags, and merge them into the terms `given` by the mandate file.

    Examples: paris-aligned, emissions=scope1,scope2, high_impact=sector=Energy,Utilities and
    coal=share.
    """
    terms = dict(given)
    for text in texts:
        key, _, value = (each.strip() for each in text.partition("="))
        if "=" not in text:
            terms["standard"] = key
        elif key in (*CONDUCT, *FOSSIL_SHARES):
            terms["exclusions"] = {**terms.get("exclusions", {}), key: value}
        elif key == "exclusions":
            terms[key] = columns_by_key([value], terms.get(key, {}))
        elif key == "high_impact":
            terms[key] = marking_column(value)
        elif key == "emissions":
            terms[key] = listed(value)
        elif key == "scopes":
            terms[key] = list(map(number, listed(value)))
        else:
            terms[key] = number(value) if key in _CLIMATE_NUMBERS else value
    return terms


def marking_column(text: str) -> str | dict[str, list[str]]:
    """Parse a column's name, or a column with some of its values, as in sector=Energy,Utilities."""
    column, has_groups, groups = text.partition("=")
    return {column: listed(groups)} if has_groups else text


def columns_by_key(texts: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Parse pairs such as coal=coal_share,tobacco=is_tobacco, and merge them into `given`.

    A key without a column stands for the column of the same name.
    """
    pairs = (each.partition("=") for text in texts for each in listed(text))
    return {**given, **{key.strip(): (column or key).strip() for key, _, column in pairs}}


def own_limits(texts: list[str], given: Iterable[Limit]) -> list[Limit]:
    """Parse texts such as "of=carbon; max=0.5 * index", and add them to the limits `given`.

    One that has the name of a given limit, and one of its ends, takes its place.
    """
    added = LIMITS.check("--limit", [_limit_terms(text) for text in texts])
    taken = {end for each in added if each.name for end in _named_ends(each)}
    return [*(each for each in given if taken.isdisjoint(_named_ends(each))), *added]


def _named_ends(limit: Limit) -> list[tuple[str | None, str]]:
    return [(limit.name, end) for end in ENDS if getattr(limit, end) is not None]


def _limit_terms(text: str) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    for part in re.findall(r"""(?:'[^']*'|"[^"]*"|`[^`]*`|[^;])+""", text):
        key, mark, value = (each.strip() for each in part.partition("="))
        if key in ("average", "net", "look_through"):
            terms[key] = _SWITCHES.get(value.lower(), value) if mark else True
        elif key in terms or (key and not mark):
            raise InputError(
                f"Cannot use --limit {text!r}. Give each key once, as in 'of=carbon; max=100'."
            )
        elif key in ("min", "max") and re.match(r"\d{4}-\d\d-\d\d *:", value):
            steps = re.split(r",\s*(?=\d{4}-\d\d-\d\d *:)", value)
            terms[key] = dict(map(str.strip, each.split(":", 1)) for each in steps)  # type: ignore[misc]
        elif key:
            terms[key] = value
    return terms


def conditions(texts: list[str], given: Any) -> str | dict[str, str]:
    """Parse texts such as "gambling=gambling_share > 0.05", and add them to those `given`."""
    found = {name or text: text for name, text in conditions_of(given).items()}
    for text in texts:
        named = re.fullmatch(r"([^=<>!'\"`]+)=(?!=)(.*)", text, re.S)
        found[named[1].strip() if named else text] = named[2].strip() if named else text
    (name, condition), *others = found.items()
    return condition if name == condition == texts[0] and not others else found


def relax_terms(texts: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Parse texts such as max_turnover=0.1, and add them to the order `given`."""
    terms = dict(given)
    for text in texts:
        name, mark, value = (each.strip() for each in text.rpartition("="))
        if not mark or "]" in value or "'" in value:
            name, value = text.strip(), "true"
        terms[name] = _SWITCHES.get(value.lower(), value if "%" in value else number(value))
    return terms


def listed(text: str) -> list[str]:
    return [each.strip() for each in text.split(",") if each.strip()]


# The files that a command names: their sheets, and which of them may be written.


_FORMATS = {".csv": "csv", ".json": "json", ".xlsx": "xlsx"}
_PLAIN_TEXT = ("", ".txt", ".text", ".log", ".out")
#: Suffixes of formats that these commands cannot write. They are refused even with --format.
_NOT_TEXT = ".xls .xlsm .xlsb .ods .parquet .pq .pdf .html .htm .xml .gz .zip .docx .png".split()
_OUTPUTS = ("output", "report", "save_positions", "save_mandate")
_NOT_INPUTS = (*_OUTPUTS, "command", "title", "aim", "format")


def with_sheet(text: str) -> tuple[str, str | None]:
    """Split FILE#SHEET into path and sheet, unless the whole text names an existing file."""
    cuts = (at for at, mark in enumerate(text) if mark == "#" and os.path.exists(text[:at]))
    at = None if os.path.exists(text) else next(cuts, None)
    return (text, None) if at is None else (text[:at], text[at + 1 :])


def with_columns(text: str) -> tuple[str, str | None]:
    """The file and the columns of FILE:A,B."""
    file, _, columns = text.rpartition(":")
    is_whole = os.path.exists(text) or not os.path.exists(with_sheet(file)[0])
    return (text, None) if is_whole else (file, columns)


def output_format(args: Namespace) -> str:
    """Return the output format, from --format or the suffix of -o: table, csv, json or xlsx."""
    suffix = Path(args.output or "").suffix.lower()
    own = _FORMATS.get(suffix)
    if suffix in _NOT_TEXT or not (own or args.format or suffix in _PLAIN_TEXT):
        raise InputError(
            f"Cannot write {args.output}: {suffix} is no format of this command. End the name in "
            ".csv, .json, .xlsx or .txt."
        )
    if own == "xlsx" and args.format:
        raise InputError(
            f"--format {args.format} is text, and {args.output} is a workbook. Give one of them."
        )
    return str(args.format or own or "table")


def checked_outputs(args: Namespace) -> list[str]:
    """The output paths, checked before any work is done.

    Each must be writable, have a suitable suffix, and differ from the inputs and the other outputs.
    """
    if args.command != "report":
        output_format(args)
    outputs = list(filter(None, map(vars(args).get, _OUTPUTS)))
    inputs = list(_inputs(args))
    for output in outputs:
        check_writable(output, inputs)
    if len({Path(each).resolve() for each in outputs}) < len(outputs):
        flags = (flag(key) for key in _OUTPUTS if vars(args).get(key))
        raise InputError(f"{' and '.join(flags)} name one file. Give each its own.")
    for key, suffixes in (("save_positions", (".csv", ".xlsx")), ("save_mandate", (".toml",))):
        if (path := vars(args).get(key)) and Path(path).suffix.lower() not in suffixes:
            raise InputError(f"Cannot write {path}. End {flag(key)} in {' or '.join(suffixes)}.")
    return outputs


def _inputs(args: Namespace) -> Iterator[str]:
    """Yield every path that may be an input: each text argument, or the files in it if a folder."""
    for key, value in vars(args).items():
        for text in value if isinstance(value, list) else [value]:
            if isinstance(text, str) and key not in _NOT_INPUTS:
                path = os.path.expanduser(with_sheet(with_columns(text)[0])[0])
                is_folder = text and os.path.isdir(path)
                yield from map(str, Path(path).iterdir()) if is_folder else [path]
