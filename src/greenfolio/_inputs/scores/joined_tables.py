"""Several score tables as one.

Their rows are stacked, with each company under one name. Each column is later read as of its own
latest date, so rows of different tables never need to line up.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.frames import READING
from greenfolio._base.messages import Figure, InputError, listing, warn
from greenfolio._base.text import group_key
from greenfolio._inputs.floats import as_float
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.company_names import same_company
from greenfolio._inputs.scores.companies import companies_by_row
from greenfolio._inputs.scores.layout import (
    Origin,
    ScoreRows,
    as_pandas,
    is_arrow_table,
    score_rows,
)
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import KINDS, are_currencies

_KEY_COLUMNS = (*names.PLAIN_TICKER, *map(str.lower, KINDS))


def is_several(scores: Any) -> bool:
    """Whether `scores` is a list of tables, as opposed to a list with one score for each asset."""
    return isinstance(scores, (list, tuple)) and any(
        hasattr(each, "items") or is_arrow_table(each) for each in scores
    )


def joined_tables(given: Sequence[Any], assets: Assets | None, wanted: Sequence[Any]) -> ScoreRows:
    frames = list(map(_as_frame, given))
    tables = [score_rows(frame, assets, None, wanted, is_alone=False) for frame in frames]
    ends = np.cumsum([0, *(len(table.tickers) for table in tables)]).tolist()
    sources = tuple(
        Origin(_name(frame, i), slice(ends[i], ends[i + 1]), table.dates is not None)
        for i, (frame, table) in enumerate(zip(frames, tables, strict=True))
    )
    companies = [company for rows in companies_by_row(tables, assets) for company in rows]
    labels = {company: company.label(assets) for company in dict.fromkeys(companies)}
    tickers = [labels[company] for company in companies]
    dates = np.full(len(tickers), np.datetime64("NaT", "D"), "M8[s]")
    for table, source in zip(tables, sources, strict=True):
        if table.dates is not None:
            dates[source.rows] = table.dates
    keys = pd.DataFrame({"company": pd.factorize(np.array(companies))[0], "date": dates})
    columns = _stacked(tables, sources, keys.assign(ticker=tickers))
    for kind in KINDS:
        if any(kind in company.codes for company in labels):
            columns[kind.lower()] = [company.codes.get(kind) for company in companies]
    stated = (table.columns.attrs.get("score_column") for table in tables)
    columns.attrs = {"score_column": next(filter(None, stated), None)}
    wide = tuple(dict.fromkeys(name for table in tables for name in table.wide))
    return ScoreRows(tickers, None if np.isnat(dates).all() else dates, columns, (), sources, wide)


def _as_frame(table: Any) -> pd.DataFrame:
    table = as_pandas(table)
    if isinstance(table, pd.DataFrame):
        return table
    frame: pd.DataFrame = table.to_frame("score" if table.name is None else table.name)
    return frame.rename_axis("ticker") if frame.index.nlevels == 1 else frame


def _name(frame: pd.DataFrame, position: int) -> str:
    file = frame.attrs.get(READING, {}).get("file")
    return f"table {position + 1}" + f" ({file})" * bool(file)


def _stacked(
    tables: list[ScoreRows], sources: tuple[Origin, ...], keys: pd.DataFrame
) -> pd.DataFrame:
    parts: dict[Any, list[tuple[Origin, pd.Series[Any]]]] = defaultdict(list)
    spelling: dict[str, tuple[Origin, Any]] = {}
    for table, source in zip(tables, sources, strict=True):
        for i, (name, column) in enumerate(table.columns.items()):
            if i not in table.keyed_by and names.word(name) not in _KEY_COLUMNS:
                first, spelt = spelling.setdefault(names.word(name), (source, name))
                cells = column.set_axis(keys.index[source.rows]).dropna()
                cells = cells.astype(object) if cells.dtype.kind != "f" else cells
                parts[name if first is source else spelt].append((source, cells))
    columns = {name: _merged(name, pieces, keys) for name, pieces in parts.items()}
    return pd.DataFrame(columns, keys.index).infer_objects()


def _merged(
    name: Any, pieces: list[tuple[Origin, pd.Series[Any]]], keys: pd.DataFrame
) -> pd.Series[Any]:
    """One column from the tables that have it, with no figure twice."""
    # A currency belongs to the amounts on its own row, so each table keeps its own.
    kept = pieces[: None if are_currencies(pieces[0][1].tolist()) else 1]
    for source, cells in pieces[len(kept) :]:
        if source is kept[-1][0]:
            raise InputError(f"The scores' {source.name} has two columns {name!r}. Rename one.")
        for earlier, known in kept:
            pairs = _counterparts(
                keys.join(known.rename("a"), how="inner"),
                keys.join(cells.rename("b"), how="inner").reset_index(),
            )
            _check_agreement(name, pairs, f"{earlier.name} and {source.name}")
            cells = cells.drop(pairs["index"][pairs["repeated"]].unique())
        kept.append((source, cells))
    merged: pd.Series[Any] = pd.concat([cells for _, cells in kept if len(cells)] or [kept[0][1]])
    return merged


def _counterparts(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Pair up each company's figures in two tables, so that they can be compared.

    The pairs are those of the dates that both tables have, or if there are none, the latest figure
    in each table.
    """
    same_date = one.merge(other.drop(columns="ticker"), on=["company", "date"])
    latest = [
        table[~table["company"].isin(same_date["company"])]
        .sort_values("date", kind="stable")
        .drop_duplicates("company", keep="last")
        .drop(columns="date")
        for table in (one, other.drop(columns="ticker"))
    ]
    apart = latest[0].merge(latest[1], on="company").assign(repeated=False)
    found = [same_date.drop(columns="date").assign(repeated=True), apart]
    return pd.concat([each for each in found if len(each)] or found[:1])


def _check_agreement(name: Any, pairs: pd.DataFrame, where: str) -> None:
    is_name = names.word(name) in names.COMPANY
    agree = same_company if is_name else _same_figure
    rows = zip(pairs["ticker"], pairs["a"], pairs["b"], strict=True)
    cases = [f"{ticker} ({a} and {b})" for ticker, a, b in rows if a != b and not agree(a, b)]
    if cases and is_name:  # a name decides no figure, but it may give away a shared ticker
        warn(
            f"The scores' {where} name {len(cases)} companies differently: {listing(cases, 5)}.",
            "If they are other companies, give both tables a column of ISINs.",
            Figure.RATING,
        )
    elif cases:
        raise InputError(
            f"The column {name!r} is in {where}, and they disagree for {listing(cases, 3)}. "
            f"Choose one: drop or rename it in the other, as in table.drop(columns={name!r}), or "
            "name the columns to take, as in --with FILE:A,B. If they are one provider's scores "
            "of different dates, make them one table."
        )


def _same_figure(one: Any, other: Any) -> bool:
    a, b = as_float(one), as_float(other)
    if a is None or b is None:
        return group_key(one) == group_key(other)
    return math.isclose(a, b, rel_tol=1e-9)
