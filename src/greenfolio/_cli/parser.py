"""The commands and their flags. Keyword flags come from the dataclasses that define them."""

from __future__ import annotations

import argparse
from typing import Any

from greenfolio import __version__
from greenfolio._files.contents import READERS
from greenfolio._mandate.keyword_help import subjects
from greenfolio._mandate.mandate import Dealing, Estimation, Mandate, OneDate, Walk
from greenfolio._parsing.amounts import UNITS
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
}
REPEATED = ("tickers", "groups", "ranges", "views", "raters", "climate", "exclusions", "terms")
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
    "--climate emissions=scope1,scope2,scope3 --climate exclusions=oil=oil_share"
}
_WALKS = ("backtest", "replay", "sweep")
_PERIODS = ("day", "week", "month", "year")
_ACCOUNT = "the account or fund to read, if the holdings have several"
_INSPECT = "say how a file is read, and show its first rows"


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("greenfolio", description="Green portfolio optimization.")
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
        if name == "rebalance":
            _add_fund(groups["the fund"])
        _add_currency(command.add_argument_group("currency"))
    _add_inspect(_add_command(commands, "inspect", _INSPECT))
    return parser


def _add_command(commands: Any, name: str, text: str) -> argparse.ArgumentParser:
    command: argparse.ArgumentParser = commands.add_parser(
        name,
        help=text,
        description=f"{text}\n\nexample:\n  greenfolio {name} {_EXAMPLES[name]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    return command


def _holders(name: str) -> list[Any]:
    """The dataclasses whose fields are flags of this command."""
    holders: list[Any] = [Mandate] if name == "screen" else [Mandate, Estimation]
    holders += [Walk] if name in _WALKS else [OneDate]
    return [*holders, *[Dealing] * (name == "rebalance"), *[Walk] * (name == "report")]


def _add_inspect(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    command.usage = "greenfolio inspect FILE [options]"
    add("files", nargs="+", metavar="FILE", help="a file that any other command would read")
    kinds = list(READERS)
    add("--as", dest="kind", choices=kinds, help="what the file holds; by default a guess")
    add("--rows", type=int, default=5, help="how many rows to show")
    add("--column", metavar="COLUMN", help="the prices, returns, scores, sizes or rates")
    add("--ticker-column", metavar="COLUMN", help="the tickers")
    add("--date-column", metavar="COLUMN", help="the dates")
    add("--percent", action=argparse.BooleanOptionalAction, help="the values are in percent")
    add("--units", choices=UNITS, help="what the holdings are")
    add("--account", metavar="NAME", help=_ACCOUNT)
    add("--per", choices=_PERIODS, help="the period of the rates")
    add("--dividends", action="store_true", help="add the file's dividends to its closes")
    _add_currency(command)
    _add_text_options(command)
    _add_output(command, "inspect")


def _add_inputs(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("input").add_argument
    files = {
        "screen": "SCORES",
        "audit": "HOLDINGS SCORES",
        "replay": "PRICES WEIGHTS SCORES",
        "report": "[PRICES] SCORES -o FILE",
        "demo": "",
    }
    command.usage = f"greenfolio {name} {files.get(name, 'PRICES SCORES')} [options]"
    add("--mandate", metavar="FILE", help="a TOML mandate; flags override it")
    add("--save-mandate", metavar="FILE", help="write the mandate with these flags in it, as TOML")
    if name == "demo":
        add("--report", metavar="FILE", help="also write a report (.html or .xlsx)")
        return
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="delimited text, gzip, a workbook or Parquet; prices may be a folder",
    )
    add(
        "--with",
        dest="further",
        action="append",
        metavar="FILE[:A,B]",
        help="a further table of scores, or just these columns of it",
    )
    if name == "audit":
        add("--by", metavar="COLUMN", help="the sectors that split the gap in intensity")
        add(
            "--prices",
            metavar="FILE",
            help="they give the date, the assets on offer, their risk, and the value of shares",
        )
    if name in ("audit", "replay", "rebalance"):
        add(
            "--match-names",
            action=argparse.BooleanOptionalAction,
            default=True,
            help="require company names to agree",
        )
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
        add(
            "--tickers",
            metavar="A,B",
            help="download these from Yahoo instead of reading prices",
        )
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
    add(
        "--impact-columns",
        action="append",
        metavar="KEY=COLUMN,...",
        help="the columns behind those indicators, such as water=emissions_to_water",
    )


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
    add(
        "--exchange-rates",
        action="append",
        metavar="FILE|CODE=X,...",
        help="the ECB's or FRED's file, once per file; or units per one of --currency, as SEK=11.2",
    )


def _add_text_options(group: Any) -> None:
    add = group.add_argument
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02 is 1 February")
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
    add("--prices-column", metavar="COLUMN", help="the prices or returns, among other fields")
    add("--prices-ticker-column", metavar="COLUMN", help="the tickers in the prices")
    add("--prices-date-column", metavar="COLUMN", help="the dates in the prices")
    add("--percent", action=argparse.BooleanOptionalAction, help="the returns are in percent")
    add("--currencies", metavar="CODE|FILE", help="those of the prices, if their file names none")
    add("--dividends", action="store_true", help="add the dividends in the prices to the closes")
    add("--rates-column", metavar="COLUMN", help="the rates in the file of --risk-free")
    add("--rates-per", choices=_PERIODS, help="the period of those rates")
    add("--rates-percent", action=argparse.BooleanOptionalAction, help="those rates are in percent")
    add("--holdings-date-column", metavar="COLUMN", help="the dates in the holdings or the index")
    add("--holdings-ticker-column", metavar="COLUMN", help="the tickers in the holdings")
    add("--holdings-column", metavar="COLUMN", help="the size of each position")
    add("--account", metavar="NAME", help=_ACCOUNT)
    add("--units", choices=UNITS, help="what the holdings are")


def _add_output(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("output").add_argument
    if name == "report":
        add(
            "-o",
            "--output",
            metavar="FILE",
            default="report.html",
            help=".html or .xlsx (default: report.html)",
        )
        return
    add(
        "--format",
        choices=["table", "csv", "json"],
        help="default: by the suffix of -o, or a table",
    )
    add("-o", "--output", metavar="FILE", help="write to this .csv, .json, .xlsx or .txt file")
    if name != "inspect":
        add("--all-rows", action="store_true", help="print long tables whole")


def _add_keywords(command: argparse.ArgumentParser, holders: list[Any]) -> dict[str, Any]:
    """Add a flag for each field of the `holders`, and return the groups of flags by subject."""
    groups = {}
    for subject, specs in subjects(*holders).items():
        groups[subject] = group = command.add_argument_group(subject)
        for spec in specs:
            kind, text = spec.metadata["kind"].name, spec.metadata["help"].replace("%", "%%")
            text += _FLAG_EXAMPLES.get(spec.name, "")
            if kind == "switch":
                group.add_argument(
                    flag(spec.name), action=argparse.BooleanOptionalAction, help=text
                )
            else:
                action = "append" if kind in REPEATED else "store"
                group.add_argument(
                    flag(spec.name), action=action, metavar=_METAVARS[kind], help=text
                )
    return groups
