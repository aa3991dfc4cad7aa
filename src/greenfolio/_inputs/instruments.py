"""What kind of instrument each asset is, and whose bond it is."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from greenfolio._base.arrays import Mask, Positions
from greenfolio._base.messages import listing, warn
from greenfolio._base.text import group_key, ticker_key
from greenfolio._inputs.holdings import Matched, as_assets
from greenfolio._inputs.matching import grouped, leading_names, same_company
from greenfolio._inputs.scores import AssetScores, ScoreTable, find_column
from greenfolio._mandate.mandate import Mandate
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import ISIN


class AssetClass(IntEnum):
    """An asset of no stated class counts as a company's stock."""

    UNSTATED = 0
    EQUITY = 1
    BOND = 2
    GOVERNMENT = 3
    FUND = 4
    CASH = 5


_CLASSES = tuple(AssetClass)
#: The first pattern that a cell matches decides, so that a "bond fund" is a fund. Cash and
#: governments are spared the rules on companies, so their patterns must catch nothing else.
_SPELLINGS = {
    AssetClass.CASH: r"\bcash\b(?! equit)|money market|\bdeposits?\b|\bliquidit|liquide|geldmarkt",
    AssetClass.FUND: r"\bfunds?\b|fonds|\bet[fpn]s?\b|ucits|sicav|unit trust",
    AssetClass.GOVERNMENT: r"^(?!.*\b(non|quasi|sub|related|owned|stocks?|shares?)\b).*"
    r"(gov(ernment|t|ie)|sovereign|treasur|gilt|\bbills?\b|staats|\bbunds?\b)",
    AssetClass.BOND: r"bond|fixed.?income|corporate|credit|debt|\bnotes?\b|anleihe|rente|obliga"
    r"|convertible|paper|\bfrns?\b|government|sovereign",
    AssetClass.EQUITY: r"equit|stock|share|aktie|action|\badr\b|deposit[ao]ry|reit",
}
_GOVERNMENT_SECTOR = re.compile(r"(?i)treasur(y|ies)|sovereigns?|governments?")
_FUND_NAME = re.compile(
    r"(?i)ETFs?\b|\b(funds?|UCITS|SICAV|iShares|SPDR|Xtrackers|Lyxor|Invesco QQQ)\b|fonds\b"
    r"|^Vanguard (?!Int)"
)


#: Columns that describe one security, and not its issuer.
_NEVER_INHERITED = re.compile(
    "(?i)currency|ccy|duration|maturity|coupon|yield|accrued|denomination|beta|price|^lot"
)
_CLASS_NAMES = ("equity", "equity", "bond", "government bond", "fund", "cash")


_PLAIN_CLASS = re.compile(
    r"(?i)equit(y|ies)|(common )?stocks?|shares?|(corporate |government |govt )?bonds?"
    r"|funds?|etfs?|cash"
)


@lru_cache(maxsize=2**16)
def _is_named_as_fund(name: str) -> bool:
    return _FUND_NAME.search(name) is not None


def plain_class(text: Any) -> AssetClass:
    """The class that a text names as a whole; UNSTATED if it is narrower, such as "green bond"."""
    return class_of(text) if _PLAIN_CLASS.fullmatch(str(text).strip()) else AssetClass.UNSTATED


def class_of(cell: Any) -> AssetClass:
    text = "" if cell is None else str(cell).lower()
    found = (kind for kind, pattern in _SPELLINGS.items() if re.search(pattern, text))
    return next(found, AssetClass.UNSTATED)


@dataclass(frozen=True)
class Instruments:
    """Each asset's class and issuer. They are the same on every date.

    Attributes
    ----------
    names : each asset's ticker and name in one text.
    issuers : the key of each asset's issuer, where that has bonds among the assets; else empty.
    aliases : for each such issuer, the keys of the tickers, codes and labels that mean it.
    issuer_names : each such issuer as the user spelt it.
    """

    classes: Positions
    names: list[str]
    issuers: list[str]
    aliases: Mapping[str, set[str]] = field(default_factory=dict)
    issuer_names: Mapping[str, str] = field(default_factory=dict)

    def of_class(self, *classes: AssetClass) -> Mask:
        return np.asarray(np.array([each in classes for each in _CLASSES])[self.classes])

    @cached_property
    def is_company(self) -> Mask:
        """The assets to which rules about companies apply."""
        return ~self.of_class(AssetClass.GOVERNMENT, AssetClass.CASH)

    @cached_property
    def is_bond(self) -> Mask:
        """The bonds of companies and of governments."""
        return self.of_class(AssetClass.BOND, AssetClass.GOVERNMENT)

    @cached_property
    def is_fund(self) -> Mask:
        """The assets that are marked or named as funds. A bond ETF may be marked as a bond."""
        is_named = np.array(list(map(_is_named_as_fund, self.names)), bool)
        return np.asarray(
            self.of_class(AssetClass.FUND) | (is_named & ~self.of_class(AssetClass.CASH))
        )

    @cached_property
    def lacks_issuer(self) -> Mask:
        """The corporate bonds whose issuer is not stated."""
        is_bond = self.of_class(AssetClass.BOND)
        return is_bond & ~np.array(self.issuers, dtype=bool) if is_bond.any() else is_bond

    def issued_by(self, labels: Iterable[Any]) -> Mask:
        """The bonds of the issuers that these tickers or labels name, and their stocks by label."""
        if not self.aliases:
            return self.classes < 0
        keys = set(map(ticker_key, labels))
        named = {issuer for issuer, own in self.aliases.items() if not keys.isdisjoint(own)}
        by_label = {x for x in named if ticker_key(self.issuer_names[x]) in keys}
        pairs = zip(self.issuers, self.is_bond, strict=True)
        return np.array([x in (named if is_bond else by_label) for x, is_bond in pairs], bool)

    def class_names(self) -> list[str]:
        return [_CLASS_NAMES[each] for each in self.classes.tolist()]

    def one_per_issuer(self, assets: Mask) -> Mask:
        """These assets without the bonds whose issuer is among them already."""
        if not self.aliases:
            return assets
        kept, is_bond = assets.copy(), self.is_bond
        seen = {self.issuers[at] for at in np.flatnonzero(assets & ~is_bond).tolist()}
        for at in np.flatnonzero(assets & is_bond).tolist():
            kept[at] = not self.issuers[at] or self.issuers[at] not in seen
            seen.add(self.issuers[at])
        return kept

    def may_be_issued_by(self, labels: Iterable[Any], table: ScoreTable) -> Mask:
        """The bonds whose issuer has no row, and may be one of these by its name or its code."""
        keys = set(map(ticker_key, labels))
        cells = [] if table.name_column is None else table.cells(table.name_column, "The name")
        theirs = {
            name for key, name in zip(table.keys, cells, strict=False) if name and key in keys
        }

        def may_be(name: str) -> bool:
            is_alike = any(same_company(name, each) for each in theirs)
            is_near = get_close_matches(ticker_key(name), keys, 1, 0.75)
            return bool(is_alike or is_near or ISIN.fullmatch(name))

        unknown = (key for key, own in self.aliases.items() if len(own) == 1)
        names_of = ((key, self.issuer_names[key]) for key in unknown)
        doubted = {key for key, name in names_of if not table.knows(name) and may_be(name)}
        return np.array([each in doubted for each in self.issuers], dtype=bool)

    def knows(self, label: Any) -> bool:
        return any(ticker_key(label) in own for own in self.aliases.values())


def with_instruments(
    scores: AssetScores,
    mandate: Mandate,
    details: Mapping[int, Mapping[str, Any]],
    funds: Iterable[Any],
) -> tuple[AssetScores, Instruments]:
    """Class the assets, and give each bond its issuer's figures where it has none of its own.

    `details` are what the holdings say of each asset. They come after the scores' own columns.
    The assets that `funds` name are funds, whatever else is said.
    """
    reader = _Reader(scores, mandate, details)
    classes, labels = reader.classes(), scores.assets.labels
    if funds:
        classes[scores.assets.named(funds)] = AssetClass.FUND
    companies = scores.companies()
    for at, stated in details.items():
        companies[at] = stated["name"] or companies[at]
    called = [f"{name} {x}" if name else str(x) for x, name in zip(labels, companies, strict=True)]
    is_bond = (classes == AssetClass.BOND) | (classes == AssetClass.GOVERNMENT)
    if not is_bond.any():
        return scores, Instruments(classes, called, [""] * len(labels))
    issuers = _Issuers(scores, reader, is_bond)
    instruments = Instruments(classes, called, issuers.keys, issuers.aliases, issuers.names)
    own = [
        mandate.index_weights,
        reader.class_column,
        reader.issuer_column,
        scores.table.name_column,
        *filter(_NEVER_INHERITED.search, map(str, reader.header)),
    ]
    return scores.inheriting(issuers.rows, [x for x in own if isinstance(x, str)]), instruments


def details_of(matched: Matched | None) -> dict[int, dict[str, Any]]:
    """By asset, what its first row in the holdings says of it."""
    if matched is None:
        return {}
    holdings, rows = matched.holdings, matched.first_rows.items()
    details = holdings.details or [{}] * len(holdings.tickers)
    if holdings.details:
        lots = ((row, matched.first_rows[int(matched.places[row])]) for row in holdings.securities)
        warn_of_mixed_classes(
            (holdings.tickers[a], details[a], details[b]) for a, b in lots if a != b
        )
    return {at: {**details[row], "name": holdings.companies[row] or ""} for at, row in rows}


def warn_of_mixed_classes(lots: Iterable[tuple[Any, Mapping[str, Any], Mapping[str, Any]]]) -> None:
    """Warn of each ticker for which the details of one row say stock, and another's say bond."""
    clash = {AssetClass.EQUITY, AssetClass.BOND}
    if mixed := [x for x, *rows in lots if {class_of(each.get("class")) for each in rows} == clash]:
        cause = (
            f"{listing(dict.fromkeys(mixed))} name both a stock and a bond, and count as one asset."
        )
        warn(cause, "Give each bond a label of its own, and the ticker as its issuer.")


class _Reader:
    """Reads the classes and the issuers' labels from the scores, or else from the holdings."""

    def __init__(
        self, scores: AssetScores, mandate: Mandate, details: Mapping[int, Mapping[str, Any]]
    ) -> None:
        self._scores, self._details = scores, details
        columns = scores.table.columns
        self.header = [] if columns is None else columns.columns.tolist()
        self._is_named = mandate.asset_class is not None
        self.class_column = self._column(mandate.asset_class, names.ASSET_CLASS)
        self.issuer_column = self._column(mandate.issuer, names.ISSUER)
        if self._is_named and self.class_column is None and not any(self._cells(None, "class")):
            find_column(columns, mandate.asset_class, "asset_class")

    def _column(self, given: str | None, usual: Iterable[str]) -> Any:
        at = names.find(self.header, list(usual) if given is None else [names.word(given)])
        return None if at is None else self.header[at]

    def _cells(self, column: Any, detail: str) -> list[Any]:
        count = len(self._scores.assets)
        cells = [None] * count if column is None else self._scores.cells(column, detail)
        for at, own in self._details.items():
            cells[at] = cells[at] if group_key(cells[at]) else own.get(detail)
        return cells

    @cached_property
    def labels(self) -> list[Any]:
        return self._cells(self.issuer_column, "issuer")

    def classes(self) -> Positions:
        columns = (self.class_column, self.issuer_column, self._column(None, names.BOND_TERMS))
        if not self._details and all(each is None for each in columns):
            return np.zeros(len(self._scores.assets), dtype=np.intp)
        cells = self._cells(self.class_column, "class")
        read = {cell: class_of(cell) for cell in set(cells)}
        if self._is_named and (odd := [x for x, kind in read.items() if group_key(x) and not kind]):
            cause = f"The asset classes {listing(map(repr, odd))} are unknown, and count as stocks."
            warn(cause, "Write equity, bond, government bond, fund or cash.")
        classes = np.array([read[cell] for cell in cells], dtype=np.intp)
        for at, own in self._details.items():  # a bond may be listed under its issuer's ticker
            if classes[at] == AssetClass.EQUITY and class_of(own.get("class")) is AssetClass.BOND:
                classes[at] = AssetClass.BOND
        for at in np.flatnonzero(classes == AssetClass.CASH).tolist():
            if "market" in str(cells[at]).lower() and group_key(self.labels[at]):
                classes[at] = AssetClass.BOND  # a company's money-market paper
        classes[(classes == AssetClass.UNSTATED) & self._look_like_bonds()] = AssetClass.BOND
        if (is_bond := classes == AssetClass.BOND).any():
            sectors = self._cells(self._column(None, names.SECTOR), "sector")
            is_state = [_GOVERNMENT_SECTOR.fullmatch(str(each)) is not None for each in sectors]
            classes[is_bond & np.array(is_state)] = AssetClass.GOVERNMENT
        return classes

    def _look_like_bonds(self) -> Mask:
        """The assets with a coupon or a maturity, or with an issuer and those in their label."""
        terms = self._cells(self._column(None, names.BOND_TERMS), "terms")
        found = np.array([bool(group_key(each)) for each in terms], dtype=bool)
        for at, issuer in enumerate(self.labels):
            if issuer is not None:
                label = str(self._scores.assets.labels[at])
                found[at] |= bool(names.BOND_LABEL.search(label)) and not ISIN.fullmatch(label)
        return found

    def stocks_by_label(self) -> dict[str, list[int]]:
        """The table's rows that are no bonds, by the keys of their issuer's label and name."""
        table, found = self._scores.table, dict[str, list[int]]()
        count = len(table.keys)
        cells = [None] * count if self.class_column is None else table.cells(self.class_column, "")
        is_bond = {x: class_of(x) in (AssetClass.BOND, AssetClass.GOVERNMENT) for x in set(cells)}
        bonds = {key for key, cell in zip(table.keys, cells, strict=False) if is_bond[cell]}
        for column in filter(None, (self.issuer_column, table.name_column)):
            for row, label in zip(range(count), table.cells(column, "issuer"), strict=False):
                if table.keys[row] not in bonds and group_key(label):
                    found.setdefault(group_key(label), []).append(row)
        return found


def _bare_name(label: Any) -> str:
    return (leading_names(label) or [str(label)])[-1]


class _Issuers:
    """Each bond's issuer: the company whose row its label names, or else that has the same label.

    Attributes
    ----------
    rows : by bond, the rows of the score table that are about its issuer.
    keys, aliases, names : as `Instruments` has them.
    """

    def __init__(self, scores: AssetScores, reader: _Reader, is_bond: Mask) -> None:
        self._table, self._column, labels = scores.table, reader.issuer_column, reader.labels
        places, own_rows = np.flatnonzero(is_bond).tolist(), scores.rows_by_asset()
        bonds = [at for at in places if group_key(labels[at])]
        self._of_bonds = {row for at in places for row in own_rows[at]}
        self._stocks = reader.stocks_by_label() if bonds else {}
        self.aliases: dict[str, set[str]] = {}
        self.names: dict[str, str] = {}
        self._key_of_row: dict[int, str] = {}
        #: The stocks' labels, and the issuers without a row, by their names without legal forms.
        self._alike = grouped((_bare_name(label), label) for label in self._stocks)
        self._unlisted: dict[str, str] = {}
        distinct = list(dict.fromkeys(labels[at] for at in bonds))
        # A ticker of the table keeps the labels from being matched to their own column.
        wanted = as_assets([*distinct, *self._table.tickers[:1]])
        named = AssetScores(self._table, wanted, in_use=np.zeros(len(wanted), bool)).rows_by_asset()
        found = {label: self._add(label, named[at]) for at, label in enumerate(distinct)}
        self.rows = {at: found[labels[at]][1] for at in bonds}
        by_label = {group_key(label): key for label, (key, _) in found.items()}
        by_ticker = {ticker_key(label): key for label, (key, _) in found.items()}
        self.keys = [
            by_label.get(group_key(label)) or self._key_of(rows) or by_ticker.get(ticker, "")
            for label, rows, ticker in zip(labels, own_rows, scores.assets.keys, strict=True)
        ]

    def _add(self, label: Any, named: list[int]) -> tuple[str, list[int]]:
        """Record the issuer of this label, which names these rows. Return its key and its rows."""
        rows, labelled = self._without_bonds(named), self._labelled(label)
        if rows and self._column is not None:  # its other share classes
            labelled += self._labelled(self._table.cells(self._column, "issuer")[rows[-1]])
        if not rows and labelled:  # of several share classes, the first stands for the issuer
            rows = self._table.rows_like(labelled[0])
        # Two labels mean one issuer if they lead to the same company.
        key = self._key_of(rows + labelled) or group_key(label)
        if not rows and same_company(
            label, first := self._unlisted.setdefault(_bare_name(label), key)
        ):
            key = first
        self._key_of_row |= dict.fromkeys(rows + labelled, key)
        self.names.setdefault(key, str(label))
        codes = (each for row in rows + labelled for each in self._table.identifiers[row])
        self.aliases.setdefault(key, set()).update(codes, [ticker_key(label)])
        return key, rows

    def _labelled(self, label: Any) -> list[int]:
        key = group_key(label)
        if key and key not in self._stocks:  # "Petrolia Corp." is "Petrolia Corporation"
            alike = [
                each for each in self._alike.get(_bare_name(key), ()) if same_company(key, each)
            ]
            key = alike[0] if len(alike) == 1 else key
        return self._without_bonds(self._stocks.get(key, []))

    def _without_bonds(self, rows: list[int]) -> list[int]:
        return [row for row in rows if row not in self._of_bonds]

    def _key_of(self, rows: list[int]) -> str:
        return next((self._key_of_row[row] for row in rows if row in self._key_of_row), "")
