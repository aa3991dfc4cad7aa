"""Match the rows of different tables that are about one company, and join tables of scores."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher
from functools import cached_property
from itertools import accumulate, count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Mask
from greenfolio._base.frames import CHOSEN, READING
from greenfolio._base.messages import Figure, InputError, listing, warn
from greenfolio._base.text import group_key, ticker_key
from greenfolio._inputs.shapes import (
    Assets,
    Identified,
    Origin,
    ScoreRows,
    as_float,
    as_pandas,
    score_rows,
)
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import (
    KINDS,
    Codes,
    are_currencies,
    codes_of,
    differ,
    listing_key,
)

# Tell when one ticker stands for two companies.
#
# PRU is Prudential plc in London and Prudential Financial in New York. Where both
# tables have names, a score goes to a holding only if the names agree as well.


_FILLER = frozenset(
    "the inc incorporated corp corporation co company companies cos ltd limited plc sa se ag nv "
    "ab asa spa kgaa lp llc group holding holdings class cl a b c and of adr reit "
    "common stock shares ord com new npv us".split()
)
#: Legal forms, by the region that uses them. The names Merck KGaA and Merck & Co. differ only in
#: their legal form.
_FORMS = {
    **dict.fromkeys("inc incorporated corp corporation co company companies cos".split(), "US"),
    **dict.fromkeys(("plc", "ltd", "limited"), "UK"),
    **dict.fromkeys(("ag", "kgaa", "se", "sa", "nv", "spa", "ab", "asa", "oyj"), "Europe"),
}
_SHORT = {"intl": "international", "grp": "group", "hldgs": "holdings", "cos": "companies"}


def doubtful_matches(keys: list[str], held: list[Any], rated: list[Any]) -> Mask:
    """Mark the holdings whose name suggests that the score belongs to another company.

    `keys` are the holdings' ticker keys, `held` their names, and `rated` the score table's names.
    """
    named = [i for i in range(len(keys)) if held[i] is not None and rated[i] is not None]
    agree = {i for i in named if same_company(held[i], rated[i])}
    # If most names differ, the tables probably cover different markets. A similar name is then weak
    # evidence, so the names must have exactly the same words.
    if len(named) - len(agree) > max(2, len(named) / 2):
        agree = {i for i in agree if _words(held[i]) == _words(rated[i])}
    doubtful = np.zeros(len(keys), dtype=bool)
    doubtful[[i for i in named if i not in agree]] = True
    claims = grouped((keys[i], i) for i in np.flatnonzero(~doubtful) if held[i] is not None)
    for rivals in claims.values():
        if len({tuple(_core(held[i])) for i in rivals}) > 1:
            doubtful[rivals] = [
                rated[i] is None or _core(held[i]) != _core(rated[i]) for i in rivals
            ]
    return doubtful


def _words(name: Any) -> list[str]:
    plain = unicodedata.normalize("NFKD", re.sub(r"\(.*?\)|['.\u2019]", "", str(name)).lower())
    words = re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
    return [_SHORT.get(word, word) for word in words]


def _core(name: Any) -> list[str]:
    return [word for word in _words(name) if word not in _FILLER] or _words(name)


def leading_names(name: Any) -> list[str]:
    """The ways to call a company by the start of its name: "exxon", and "exxonmobil"."""
    return list(accumulate(_core(name)))


def same_company(one: Any, other: Any) -> bool:
    ours, theirs = ({_FORMS[w] for w in _words(name) if w in _FORMS} for name in (one, other))
    if ours and theirs and not ours & theirs:
        return False
    for name, forms, rival in ((one, ours, other), (other, theirs, one)):
        # A name with a non-US legal form is taken as complete, so that Prudential plc does not
        # match as a short form of Prudential Financial.
        if forms and "US" not in forms and set(_core(name)) < set(_core(rival)) - {"international"}:
            return False
    return _alike(one, other)


def _alike(one: Any, other: Any) -> bool:
    short, long = sorted((_core(one), _core(other)), key=lambda words: len("".join(words)))
    initials = "".join(word[0] for word in long)
    joined_short, joined_long = "".join(short), "".join(long)
    return (
        set(short) <= set(long)
        or (len(joined_short) > 4 and joined_long.startswith(joined_short))
        or joined_short == initials
        or SequenceMatcher(None, joined_short, joined_long).ratio() > 0.8
    )


# Finds the rows of the score table that belong to each asset.
#
# An ISIN, SEDOL or CUSIP that both sides have is tried first, and then the ticker as it is spelt.
# Last comes the same listing in another vendor's spelling, provided that only one ticker fits.


BY_ISSUER = "issuer"
BY_TICKER, BY_LISTING, OTHER_CODE = "ticker", "vendor ticker", "none: the codes differ"


class Found(NamedTuple):
    rows: list[int]
    how: str


_NOTHING = Found([], "none")


class Matcher:
    def __init__(self, rated: Identified, assets: Assets) -> None:
        self.rated, self.tickers = rated, rated.tickers
        keys = rated.keys
        if assets.position.keys().isdisjoint(keys) and (column := self._other_tickers(assets)):
            self.tickers, keys = column, list(map(ticker_key, column))
        self.by_key = grouped(zip(keys, count()))
        self.by_key.pop("", None)  # a missing ticker matches nothing, not even another

    def _other_tickers(self, assets: Assets) -> list[Any] | None:
        """The column that matches the most assets, for a table whose own identifiers match none."""
        table = self.rated.columns
        if table is None or (table.attrs.get(CHOSEN) and assets.named(self.tickers).any()):
            return None
        columns = [each.tolist() for _, each in table.items() if each.dtype.kind in "OUi"]
        columns.append(table.index.tolist())
        shared = [len(assets.position.keys() & map(_text_key, each)) for each in columns]
        return columns[shared.index(max(shared))] if max(shared) else None

    def find(self, label: Any, codes: Codes) -> Found:
        """The rows for the asset with this label and these codes, and how they were matched.

        If the label is itself a code, `codes` may give the asset's ticker under the key "ticker".
        """
        for kind in KINDS if codes else ():
            for code in codes_of(codes, kind):
                if rows := self._by_code.get((kind, code)):
                    return Found(self._with_blanks(rows, kind), kind)
        found = self._by_label(label)
        if not found.rows and "ticker" in codes:
            found = self._by_label(codes["ticker"])
        if not codes or not found.rows:
            return found
        other = any(differ(codes, self.rated.codes[row]) for row in found.rows)
        return Found([], OTHER_CODE) if other else found

    def _by_label(self, label: Any) -> Found:
        key = ticker_key(label)
        if key in self.by_key:
            return Found(self.by_key[key], BY_TICKER)
        for kind in KINDS if len(key) > 6 else ():
            if rows := self._by_code.get((kind, key)):
                return Found(self._with_blanks(rows, kind), kind)
        fitting = self._by_listing.get(listing_key(label), [])
        return Found(self.by_key[fitting[0]], BY_LISTING) if len(fitting) == 1 else _NOTHING

    def _with_blanks(self, rows: list[int], kind: str) -> list[int]:
        """Add the ticker's rows that lack the code, unless the ticker has other codes too."""
        same = self.by_key.get(ticker_key(self.tickers[rows[0]]), [])
        if len({self.rated.codes[row].get(kind) for row in same} - {None}) == 1:
            return sorted({*rows, *same})
        return rows

    @cached_property
    def _by_code(self) -> dict[tuple[str, str], list[int]]:
        rows = enumerate(self.rated.codes)
        return grouped(
            ((key.split()[0], code), row) for row, codes in rows for key, code in codes.items()
        )

    @cached_property
    def _by_listing(self) -> dict[tuple[str, str], list[str]]:
        return grouped((listing_key(self.tickers[at[0]]), key) for key, at in self.by_key.items())


def grouped(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, list[Any]]:
    """The values of these pairs of a key and a value, by key."""
    found = defaultdict(list)
    for key, value in pairs:
        found[key].append(value)
    return dict(found)


def _text_key(cell: Any) -> str:
    return ticker_key(cell) if isinstance(cell, (str, int)) else ""


# Which rows of several tables are about one company.
#
# The tables that have both tickers and codes come first, so that they can link a table of tickers
# to one of ISINs.


class Company:
    """The tickers and codes by which the tables name one company."""

    def __init__(self) -> None:
        self.tickers: list[Any] = []
        self.codes: Codes = {}

    def label(self, assets: Assets | None) -> Any:
        """The identifier to use for the company.

        A ticker is preferred to a code, since the code is kept anyway. After that, a spelling that
        the `assets` use is preferred.
        """

        def rank(ticker: Any) -> tuple[bool, bool]:
            key = ticker_key(ticker)
            return key in self.codes.values(), assets is None or key not in assets.position

        return min(self.tickers, key=rank, default="")


class _Entry(NamedTuple):
    """One way in which a table names a company, and the rows that do so."""

    tickers: tuple[Any, ...]
    codes: Codes
    rows: list[int]


def companies_by_row(tables: list[ScoreRows], assets: Assets | None) -> list[list[Company]]:
    entries = [_entries(table, assets) for table in tables]
    found = [[Company()] * len(table.tickers) for table in tables]
    known: list[Company] = []
    for number in sorted(range(len(tables)), key=lambda i: not any(map(_links, entries[i]))):
        earlier = _Directory(known)
        own: dict[Any, Company] = {}
        for entry in entries[number]:
            # A company that changed its ticker keeps its code.
            tickers = tuple(map(ticker_key, entry.tickers))
            key = min(entry.codes.items(), key=_trust, default=tickers)
            company = own.get(key) or earlier.find(entry)
            if company is None:
                known.append(company := Company())
            own[key] = company
            company.tickers += [each for each in entry.tickers if each not in company.tickers]
            company.codes = entry.codes | company.codes
            for row in entry.rows:
                found[number][row] = company
    return found


def _trust(code: tuple[str, ...]) -> int:
    return KINDS.index(code[0].split()[0])


def _links(entry: _Entry) -> bool:
    return len({*map(ticker_key, entry.tickers)} - {*entry.codes.values()}) + bool(entry.codes) > 1


def _entries(table: ScoreRows, assets: Assets | None) -> list[_Entry]:
    rows = Identified(table.tickers, table.columns)
    spellings = [table.tickers]
    if (column := names.find(table.columns.columns.tolist(), names.PLAIN_TICKER)) is not None:
        spellings.append(table.columns.iloc[:, column].tolist())
    if assets is not None:
        spellings.append(Matcher(rows, assets).tickers)
    entries: dict[Any, _Entry] = {}
    for row, (codes, *tickers) in enumerate(zip(rows.codes, *spellings, strict=True)):
        if (key := (*map(ticker_key, tickers), *codes.values())) not in entries:
            entries[key] = _Entry(tuple(filter(ticker_key, tickers)), codes, [])
        entries[key].rows.append(row)
    return list(entries.values())


class _Directory:
    """Looks up the companies of earlier tables, by the rules that match assets to scores."""

    def __init__(self, companies: list[Company]) -> None:
        self._owners = [company for company in companies for _ in company.tickers]
        rows = Identified([ticker for company in companies for ticker in company.tickers], None)
        rows.codes = [dict(company.codes) for company in self._owners]
        self._matcher = Matcher(rows, Assets(pd.Index([]), ""))

    def find(self, entry: _Entry) -> Company | None:
        """The company that the entry names; None if there is none, or if several fit."""
        for ticker in entry.tickers:
            owners = [self._owners[row] for row in self._matcher.find(ticker, entry.codes).rows]
            coded = [company for company in owners if company.codes] or owners
            if coded and all(company is coded[0] for company in coded):
                return coded[0]
        return None


# Several score tables as one.
#
# Their rows are stacked, with each company under one name. Each column is later read as of its own
# latest date, so rows of different tables never need to line up.


_KEY_COLUMNS = (*names.PLAIN_TICKER, *map(str.lower, KINDS))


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
        cells = {each: ", ".join(codes_of(each.codes, kind)) or None for each in labels}
        if any(cells.values()):
            columns[kind.lower()] = [cells[company] for company in companies]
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
    return f"table {position + 1} ({file})" if file else f"table {position + 1}"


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
