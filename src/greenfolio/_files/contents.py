"""Detect what a file holds (prices, scores, holdings and so on) when the user does not say.

Each kind of content gets a score from the names of the file and its columns. That score is
multiplied by how plausible the result of the kind's reader is, and the highest product wins.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.frames import READING
from greenfolio._base.messages import Gathering, InputError
from greenfolio._files.holdings import read_holdings
from greenfolio._files.load import read_table
from greenfolio._files.market_data import read_prices, read_returns, read_scores
from greenfolio._files.rates import read_exchange_rates, read_rates
from greenfolio._files.table import FileOptions, Table
from greenfolio._mandate.money import RatesNeededError
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import could_be_date, holds_dates
from greenfolio._parsing.sizes import is_amount, is_weight

READERS: dict[str, Callable[..., Any]] = {
    "prices": read_prices,
    "returns": read_returns,
    "scores": read_scores,
    "holdings": read_holdings,
    "rates": read_rates,
    "exchange-rates": read_exchange_rates,
}
_ESG = re.compile(r"esg|score|carbon|emission|scope|ghg|sustainal|msci$|nace|sbti")
_RATING = re.compile(r"(?<!ope)rating|grade")
_RATE = re.compile(
    r"^rf$|riskfree|(?<!corpo)rate|yield|bill|^[dw]?tb\d|^dgs\d|ibor|sofr|sonia|eonia|estr|fedfunds"
    r"|taux|zins|tasa|tasso|rente|r\u00e4nta"
)
#: If a reader fails, its kind keeps this share of its score, because the reader may only lack a
#: keyword.
_FAILED = 0.35


def contents(path: str, options: FileOptions) -> str:
    """Return the key of READERS for the kind of content that the file most likely holds."""
    with Gathering(silent=True):  # the chosen reader gives the warnings again
        table = read_table(path, options, "")
        best, best_score = "", 0.0
        for kind, by_names in sorted(_by_names(table).items(), key=lambda each: -each[1]):
            if by_names <= best_score:
                break
            score = by_names * _fit(kind, path, options)
            if score > best_score:
                best, best_score = kind, score
    return best


def _by_names(table: Table) -> dict[str, float]:
    header = table.known.fields or table.header
    # Skip names of four capitals, because a fund's ticker such as ESGU contains "ESG".
    words = [
        names.word(n)
        for n in header
        if n == "ESG" or not re.fullmatch(r"[A-Z]{4}(\.\w+)?", n) or table.known.fields
    ]
    file, few = names.word(Path(table.name).stem), len(set(header)) <= 20

    def has(pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.search, words))

    has_close = names.find(header, names.CLOSE) is not None
    has_return = names.find(header, names.RETURN) is not None or "return" in file
    has_sizes = few and any(map(is_weight, header))
    has_amounts = any(map(_is_held_amount, header))
    scores = {
        "exchange-rates": 1.2,
        "scores": 1.1 if has(_ESG) else 0.85 if has(_RATING) or _ESG.search(file) else 0.3,
        "holdings": 1.0 if has_sizes else 0.9 if has_amounts else 0.6,
        "prices": 0.95 if has_close else 0.7,
        "returns": 0.92 if has_return else 0.65,
        "rates": 0.2 if not few else 0.97 if has(_RATE) or _RATE.search(file) else 0.8,
    }
    holds = table.known.holds
    if holds is not None and not (holds == "prices" and scores["scores"] > 0.3):
        scores[holds] = 4.0
    return scores


def _is_held_amount(name: str) -> bool:
    return is_amount(name) and "cap" not in names.word(name)


def _fit(kind: str, path: str, options: FileOptions) -> float:
    """Read the file as `kind`, and return how plausible the result is, from 0 to 1."""
    try:
        read = READERS[kind](path, **options)
    except InputError as error:
        if kind == "holdings" and isinstance(error, RatesNeededError):
            return 1.0
        return 0.0 if kind in ("exchange-rates", "rates") else _FAILED
    if kind in ("scores", "exchange-rates"):
        return 1.0
    if kind == "holdings":
        return _as_holdings(read)
    return _as_series(kind, pd.DataFrame(read), read.attrs[READING])


def _as_holdings(holdings: pd.DataFrame) -> float:
    reading, labels = holdings.attrs[READING], holdings.index
    if labels.nunique() < len(labels) / 2 or holds_dates(labels.tolist(), could_be_date):
        return _FAILED
    if "weight" not in holdings:  # it has numbers of shares alone
        return 1.0
    if reading["units"].startswith("amounts"):
        return 1.0 if _is_held_amount(reading["value_columns"]) else 0.45
    if abs(holdings["weight"].sum() - 1) < 0.05:
        return 1.0
    return 0.8 if is_weight(reading["value_columns"]) else 0.45


def _as_series(kind: str, frame: pd.DataFrame, reading: dict[str, Any]) -> float:
    """Return how much the values look like prices, rates or returns (`kind`), from 0 to 1.

    Prices and rates stay near their previous value, while returns often change sign.
    """
    values = frame.iloc[-2000:, :200].to_numpy(dtype=float)
    known, steps = values[~np.isnan(values)], np.abs(np.diff(values, axis=0))
    if not isinstance(frame.index, pd.DatetimeIndex) or not len(known):
        return 0.3
    steps, size = steps[~np.isnan(steps)], float(np.median(np.abs(known)))
    if not len(steps):
        return 0.5
    lasts = bool(np.median(steps) <= 0.35 * size)
    if kind == "returns":
        like_returns = reading["units"] == "percent" or (known < 0).any() or size < 0.1
        return 1.0 if like_returns and not lasts else 0.2
    if kind == "prices":
        return 1.0 if lasts else 0.6
    titles = reading["value_columns"], Path(reading["file"]).stem
    is_named = any(_RATE.search(names.word(title)) for title in titles)
    is_low = (known <= 0).any() or known.max() < 0.002
    like_rates = is_named or is_low or reading["header_row"] is None
    return 1.0 if like_rates and lasts and np.abs(known).max() < 0.3 else 0.25
