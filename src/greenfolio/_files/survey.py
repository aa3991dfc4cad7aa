"""What the rows and columns of a list of holdings are, judged by their content."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import compress
from operator import not_

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import InputError
from greenfolio._base.text import is_missing
from greenfolio._files.reading import columns_of
from greenfolio._files.table import Table, carried_on, taken
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import PRICE, Columns
from greenfolio._parsing.sizes import NoSizesError, Sizes, is_weight, shares_column, size_columns
from greenfolio._parsing.spellings import ISIN, KINDS, are_currencies, code_kind, is_code
from greenfolio._parsing.sums import Look, Sum, find_sums, is_whole

_CODE = re.compile(r"(?=.*\d)[A-Z0-9]{7,12}|\S+ [A-Z]{2} Equity")
#: The sums are looked for in so many columns, before it is known which has the sizes.
_MOST_TRIED = 10
_CASH_CLASS = re.compile(
    r"(asset|security|instrument|holding)?(class|type|category)|(anlage|asset)klasse|typ|art|tipo"
    r"|classedactifs?"
)
#: These names do not say that the type is the asset's.
_ANY_TYPE = ("type", "holdingtype", "category", "typ", "art", "tipo")
#: The names of a column that says whose the rows are.
OWNER = re.compile(
    r"(client)?(account|acct|client|portfolio|fund|fonds|konto|depot|compte|portefeuille)"
    r"(name)?(id|code|number|nummer|no|nr|identifyingdata)?"
)
_ACCOUNT = re.compile(
    r"(?i)konto|\b(account|acct|compte|conto|conta|cuenta|saldo|solde|balance|deposits?|sweep)\b"
    r"|rekening\b|(tages|fest)geld|guthaben|\u9810\u308a\u91d1"
    r"|^(u\.?s\.? dollar|euro( currency)?|pound sterling)$"
)
#: A balance may be that of the cash, or that of the whole account.
_BALANCE = re.compile(r"(?i)value|valeur|valor|wert|balance|saldo|solde|kontostand")
#: The categories of cash among the insurers' codes for kinds of asset.
_CIC_CASH = re.compile(r"[A-Z]{2}7[1-4]")


def is_blank(label: str) -> bool:
    """Whether a cell names nothing. NA and the like may be tickers."""
    return label.lower() == "unassigned" or (is_missing(label) and not label.isalpha())


def is_identifier(label: str) -> bool:
    """Whether the label looks like a ticker or a security's code."""
    is_word = label.isalpha() and len(label) > 5
    is_ticker = names.TICKER_SHAPE.fullmatch(label) is not None and not is_word
    return is_ticker or _CODE.fullmatch(label) is not None


def rows_of(table: Table, rows: Positions) -> Table:
    """A copy of the table with only these rows."""
    cells = [taken(each, rows) for each in table.columns]
    return replace(table, columns=cells, rows=table.rows[rows], left_out={}, _numbers={})


class Survey:
    """The roles in a table of positions. It is of the table as it stands, and changes nothing.

    `column` is the column of sizes if the user named it. `titles` are the titles of the tables that
    this one was joined from, by the row at which each starts.
    """

    def __init__(
        self, table: Table, column: str | None = None, titles: dict[int, str] | None = None
    ) -> None:
        self.table, self.titles = table, titles or {}
        self.chosen = None if column is None else table.column_named(column, "column")
        self.all_columns = every = columns_of(table, table.stated_ticker_column())
        known = [~np.isnan(every.numbers(i)) for i in every.filled]
        #: The rows that have any number.
        self.has_figures: Mask = np.any(known, axis=0) if known else np.ones(len(table.rows), bool)
        self.ticker = rows_of(table, np.flatnonzero(self.has_figures)).ticker_column()
        self.numeric = [i for i in every.filled if i != self.ticker]
        self.texts = {
            i: table.texts(i)
            for i in range(len(table.header))
            if i not in every.numeric or i == self.ticker
        }

    def figures(self, column: int) -> Floats:
        return self.all_columns.numbers(column)

    # The rows.

    @cached_property
    def codes(self) -> list[str]:
        """Each row's ISIN, or else its valid SEDOL or CUSIP; empty if it has none."""
        found, header = [""] * len(self.table.rows), self.table.header
        kinds = {i: code_kind(header[i], cells) for i, cells in self.texts.items()}
        for i, cells in self.texts.items():
            if 4 * sum(map(bool, map(ISIN.fullmatch, cells))) > len(cells):
                kinds[i] = "ISIN"
        for kind in KINDS:
            for cells in (self.texts[i] for i in kinds if kinds[i] == kind):
                valid = {x for x in set(compress(cells, map(not_, found))) if is_code(x, kind)}
                valid -= {"0" * 7, "0" * 9}
                pairs = zip(found, cells, strict=True)
                found = [new if not old and new in valid else old for old, new in pairs]
        return found

    @cached_property
    def labels(self) -> list[str]:
        """What each row is called: its ticker, or else its code, or else its name."""
        header = self.table.header
        others = sorted(
            (
                i
                for i, cells in self.texts.items()
                if i != self.ticker and not are_currencies(cells)
            ),
            key=lambda i: (not names.is_name(header[i]), -len(set(self.texts[i]))),
        )
        found = self.texts[self.ticker]
        for cells in (self.codes, *(self.texts[i] for i in others)):
            if not any(map(is_blank, set(found))):
                break
            spare = ("" if names.looks_like_date(cell) else cell for cell in cells)
            found = [new if is_blank(old) else old for old, new in zip(found, spare, strict=True)]
        return ["" if is_blank(label) else label for label in found]

    @cached_property
    def is_identified(self) -> Mask:
        """The rows that have a ticker or a code."""
        tickers = self.texts[self.ticker]
        shaped = {cell for cell in set(tickers) if is_identifier(cell) and not names.is_total(cell)}
        if 2 * sum(map(bool, map(ISIN.fullmatch, shaped))) > len(shaped):
            shaped = set(filter(_CODE.fullmatch, shaped))
        own = np.array([cell in shaped for cell in tickers])
        # Among names, a word in capitals is no ticker.
        has_tickers = 3 * own[self.has_figures].sum() >= self.has_figures.sum() or (
            own.any() and names.word(self.table.header[self.ticker]) in names.TICKER
        )
        return np.asarray((own & has_tickers) | np.array(self.codes, dtype=bool))

    @cached_property
    def lacks(self) -> Positions:
        """How many of the cells that most positions fill are empty in each row."""
        empty = [np.isnan(self.figures(i)) for i in self.numeric]
        empty += [np.array([is_blank(cell) for cell in cells]) for cells in self.texts.values()]
        patterns = np.array(empty).T
        rows = self.is_identified & self.has_figures
        counts = Counter(map(bytes, patterns[rows if rows.any() else self.has_figures]))
        usual = max(counts, key=lambda each: counts[each] * each.count(0) ** 3)
        return np.asarray((patterns & ~np.frombuffer(usual, bool)).sum(axis=1))

    @cached_property
    def looks(self) -> Positions:
        is_full, is_named = self.lacks == 0, ~self.is_identified
        if self.is_identified.any():
            is_bare = (self.lacks > 1) & ~np.array(self.codes, dtype=bool)  # as BONDS or EUR may be
            looks = np.where(is_named, Look.UNLIKE_POSITIONS, np.where(is_bare, Look.UNCLEAR, 0))
        else:
            looks = np.where(is_full, Look.UNCLEAR, Look.UNLIKE_POSITIONS)
        looks[self._says_cash & (looks > Look.POSITION)] = Look.CASH
        for row in np.flatnonzero(is_named).tolist():
            label = self.labels[row]
            cells = [label] if is_full[row] else [each[row] for each in self.texts.values()]
            if any(map(names.is_total, cells)) or (
                not is_full[row] and any(map(names.says_total, cells))
            ):
                looks[row] = Look.TOTAL
            elif not label or names.says_total(label) or self._is_closing_balance(row):
                looks[row] = Look.UNLIKE_POSITIONS
        return looks

    def _is_closing_balance(self, row: int) -> bool:
        """Whether the row ends the table with a balance that only the sums can tell from cash."""
        label = self.labels[row]
        is_balance = self._says_cash[row] and _BALANCE.search(label) is not None
        return is_balance and not (names.mentions_cash(label) or self.has_figures[row + 1 :].any())

    @cached_property
    def _says_cash(self) -> Mask:
        """The rows whose label, name or class of asset calls them cash."""
        table, tickers = self.table, self.texts[self.ticker]
        company = table.find(*names.COMPANY, "description", "bezeichnung")
        companies = [None] * len(tickers) if company is None else table.texts(company)
        found = np.array(list(map(names.is_cash_position, tickers, companies)))
        # A row needs less evidence if it lacks the identifier or the cells that others have.
        is_bare = ~self.is_identified if self.is_identified.any() else self.lacks > 1
        # CASH is a company's ticker too, but a company has the cells that other positions have.
        found |= np.array([cell == "CASH" for cell in tickers]) & (self.lacks > 1)
        has_no_ticker = np.array([is_blank(cell) or are_currencies([cell]) for cell in tickers])
        for column, cells in self.texts.items():
            word, distinct = self.all_columns.words[column], set(cells)
            if _CASH_CLASS.fullmatch(word) or word.startswith("cic"):
                classes = {x for x in distinct if names.is_cash(x) or _CIC_CASH.fullmatch(x)}
                is_classed = np.array([cell in classes for cell in cells])
                found |= is_classed & ~self._in_cash_account(column, is_bare | has_no_ticker)
            if len(distinct) > 1 and not OWNER.fullmatch(word):
                for row in np.flatnonzero(is_bare | has_no_ticker).tolist():
                    is_own = (
                        column == self.ticker
                        or cells[row] == self.labels[row]
                        or names.is_name(word)
                    )
                    found[row] |= is_own and _ACCOUNT.search(cells[row]) is not None
                    found[row] |= is_bare[row] and names.mentions_cash(cells[row])
        return found

    def _in_cash_account(self, column: int, is_bare: Mask) -> Mask:
        """The securities, if the column gives their type of account, Cash or Margin; else none."""
        words, is_security = self.all_columns.words, self.has_figures & ~is_bare
        for price in (i for i in self.numeric if PRICE.search(words[i])):
            is_security &= self.figures(price) != 1  # a money-market fund
        cells = set(compress(self.texts[column], is_security))
        others = {names.word(cell) for cell in cells if not names.is_cash(cell)}
        is_of_accounts = "margin" in others or others <= {"short"}
        return is_security & (is_of_accounts and words[column] in _ANY_TYPE)

    @cached_property
    def starts_section(self) -> Mask:
        """The rows that follow the title of a table, or start a new date of a history."""
        passed = np.searchsorted(sorted(self.titles), self.table.rows)
        starts = np.diff(passed, prepend=0) > 0
        if (date := self.table.known.date) is not None:
            dates = np.array(carried_on(self.table.texts(date)))
            starts[1:] |= dates[1:] != dates[:-1]
        return np.asarray(starts)

    def sums_in(self, sizes: Floats) -> dict[int, Sum]:
        return find_sums(sizes, self.looks, self.starts_section)

    @cached_property
    def sums(self) -> dict[int, Sum]:
        """The totals and subtotals, by the column that shows the most of them."""
        tried = self.numeric if self.chosen is None else [self.chosen]
        tried = sorted(tried, key=lambda i: np.isnan(self.figures(i)).sum())[:_MOST_TRIED]
        is_total = self.looks == Look.TOTAL
        if wholes := [i for i in tried if is_whole(self.figures(i)[~is_total])]:
            tried = [i for i in wholes if is_weight(self.table.header[i])] or tried
        return max((self.sums_in(self.figures(i)) for i in tried), key=len, default={})

    @cached_property
    def is_position(self) -> Mask:
        """The rows with figures that are no sums."""
        found = self.has_figures & (self.looks != Look.TOTAL)
        found[list(self.sums)] = False
        return found if found.any() else self.has_figures

    def headings(self, sizes: Floats, sums: dict[int, Sum]) -> dict[int, str]:
        """The rows that name the section below them, and have no size or the sum of it."""
        found = np.isnan(sizes) & (self.looks != Look.TOTAL) & ~self._lacks_only_size(sizes, sums)
        found[[row for row, each in sums.items() if each.rows.start > row]] = True
        cells = self.texts.values()
        rows = np.flatnonzero(found).tolist()
        return {row: " ".join(each[row] for each in cells if each[row]) for row in rows}

    def _lacks_only_size(self, sizes: Floats, sums: dict[int, Sum]) -> Mask:
        """The rows that are positions even if they have no size."""
        width = len(self.texts) + len(self.numeric)
        if width <= 2:
            return self.is_identified | self._is_name_among_positions(sizes, sums)
        is_alone = self.lacks >= width - 1
        # A ticker alone in its row is a heading too, if the table has other headings.
        is_above_end = np.arange(len(sizes)) < np.flatnonzero(~np.isnan(sizes)).max(initial=0)
        has_headings = (is_alone & is_above_end & np.isnan(sizes) & ~self.is_identified).any()
        is_word = np.array([names.is_cash(each) or are_currencies([each]) for each in self.labels])
        is_heading = is_alone & (has_headings | is_word) & ~np.array(self.codes, dtype=bool)
        is_like_others = (self.lacks < 2) | (self.has_figures & (self.lacks <= width / 2))
        has_label = np.array(self.labels, dtype=bool)
        return np.asarray((self.is_identified & ~is_heading) | (has_label & is_like_others))

    def _is_name_among_positions(self, sizes: Floats, sums: dict[int, Sum]) -> Mask:
        """In a table of two columns without subtotals, the short labels that adjoin a position."""
        rows, has_size = self.table.rows, ~np.isnan(sizes)
        if any(each.members < has_size.sum() - 1 for each in sums.values()):
            return np.zeros(len(rows), dtype=bool)
        most_words = 1 if self.is_identified.any() else 4
        is_short = [0 < len(each.split()) <= most_words and ":" not in each for each in self.labels]
        adjoins = np.isin(rows - 1, rows[has_size]) | np.isin(rows + 1, rows[has_size])
        return np.asarray(adjoins & np.array(is_short))

    def is_cash(self, headings: dict[int, str], sums: dict[int, Sum]) -> Mask:
        """The rows of cash. One without an identifier is also cash if its section is."""
        numbers = self.table.rows
        starts = self.titles | {int(numbers[row]): text for row, text in headings.items()}
        for row, each in sums.items():  # a section ends with the last member of its sum
            starts.setdefault(int(numbers[max(row, each.rows.stop - 1)]) + 1, "")
        are_cash = [False, *(names.starts_with_cash(starts[number]) for number in sorted(starts))]
        in_cash = np.array(are_cash)[np.searchsorted(sorted(starts), numbers, side="right")]
        for row, each in sums.items():
            if names.starts_with_cash(names.without_total(self.labels[row])):
                in_cash[each.rows.start : each.rows.stop] = True
        is_bare = ~self.is_identified | np.array([are_currencies([x]) for x in self.labels])
        return np.asarray((self._says_cash | (in_cash & is_bare)) & (self.looks != Look.TOTAL))

    # The columns.

    @cached_property
    def columns(self) -> Columns:
        """The columns, in the rows of the positions alone."""
        rows, every = np.flatnonzero(self.is_position), self.all_columns
        texts = {i: taken(cells, rows) for i, cells in self.texts.items() if i != self.ticker}
        return Columns(
            self.table.header,
            lambda i, first: texts.get(i, [])[:first],
            lambda i: i not in self.texts,
            lambda i: every.numbers(i)[rows],
            every.valued,
        )

    @cached_property
    def sizes(self) -> Sizes:
        """The columns of weights and of values. Raise a question if they are unclear."""
        known = self.table.known.values.get("holdings") if self.chosen is None else self.chosen
        if known is not None:
            is_weights = is_weight(self.table.header[known])
            return Sizes(known, None) if is_weights else Sizes(None, known)
        totals = np.flatnonzero(self.has_figures & ~self.is_position)[-1:].tolist()
        if self.sums:
            totals = [max(self.sums, key=lambda row: self.sums[row].members)]
        totalled = [i for i in self.numeric if np.nan_to_num(self.figures(i)[totals]).any()]
        return size_columns(self.columns, self.table.name, totalled)

    @cached_property
    def shares(self) -> int | None:
        """The column of shares, if the table has neither weights nor values."""
        try:
            _ = self.sizes
        except NoSizesError:
            if (counted := shares_column(self.columns, self.table.name)) is None:
                raise
            return counted
        return None

    @property
    def size(self) -> int:
        """The column by which the positions are sized."""
        return self.sizes.main if self.shares is None else self.shares

    def total(self, column: int) -> float:
        return float(np.nansum(self.figures(column)[self.is_position]))


def surveyed(table: Table, column: str | None) -> Survey | None:
    """The survey of a table that may not list positions at all; None if it finds no sizes."""
    has_column = column is not None and table.find(names.word(column)) is not None
    with suppress(InputError):
        survey = Survey(table, column if has_column else None)
        _ = survey.size
        return survey
    return None
