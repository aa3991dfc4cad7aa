"""Keep the rows of a list of holdings that are positions, and check them as a person would."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, InputError, Notice, give, listing, warn
from greenfolio._base.text import CASH
from greenfolio._files.reading import drop_sums
from greenfolio._files.survey import Survey, rows_of
from greenfolio._files.table import Table, carried_on, filled
from greenfolio._parsing import labels as names
from greenfolio._parsing.sizes import is_total_value
from greenfolio._parsing.spellings import Numbers, are_currencies, read_number
from greenfolio._parsing.sums import Look, Sum, is_whole, whole_of

#: The kind of the warning about weights that do not add up.
SUM_OF_WEIGHTS = "sum of weights"
#: A total may have this much more than the positions, such as accrued interest, without a question.
_SMALL_MISS = 0.02
#: From these sums on, weights get a warning, and if a position repeats, a question.
_TOO_LITTLE, _TOO_MUCH, _FAR_TOO_MUCH = 0.9, 1.05, 1.5
#: A label and its figure in one cell, which a comma may have split in two.
_LABELLED = re.compile(r"(?P<label>[^:,]+): *(?P<figure>[^,:]*\d[^:]*)")
_LOAN = re.compile(r"(?i)\b(margin (loan|debit|balance)|overdraft)\b")


class PositionRows:
    """The rows of a surveyed table, as its column of sizes shows them.

    `drop_others` changes the table, after which the survey's rows no longer apply.
    """

    def __init__(self, survey: Survey, size: int) -> None:
        self.survey, self.table, self.size = survey, survey.table, size
        #: By their numbers in the file: the totals that match no rows, with their sizes as written,
        #: and the rows that look like no position.
        self._unmatched: dict[int, float] = {}
        self._odd: set[int] = set()
        self._has_total = False
        #: The lines around the table that give a label and one figure, as (label, figure).
        self._facts: list[tuple[str, float]] = []
        self._lines: list[str] = []
        self._note_facts([*self.table.preamble, *([title] for title in survey.titles.values())])

    def _note_facts(self, lines: Sequence[Sequence[str]]) -> None:
        for cells in lines:
            if fact := self._fact(cells):
                self._facts.append(fact)
                self._lines.append(" ".join(filled(cells)))

    def _fact(self, cells: Sequence[str]) -> tuple[str, float] | None:
        texts = [text for text in filled(cells) if not are_currencies([text])]
        if texts and (line := _LABELLED.fullmatch(",".join(texts))):
            texts = [line["label"], line["figure"]]
        if len(texts) != 2:
            return None
        figure, side = re.subn(r"\s*DR$", "", texts[1].removesuffix("CR").strip())
        if (read := read_number(figure)) is None or read.percent:
            return None
        figures = [each for each in (read.as_point, read.as_comma) if each is not None]
        size = figures[-1 if self.table.delimiter == ";" else 0]
        return texts[0], -abs(size) if side or _LOAN.search(texts[0]) else size

    def drop_others(self) -> None:
        """Leave out headings, sums and lots, and label each position in the column of tickers."""
        survey, table = self.survey, self.table
        sizes = self._with_lone_positions(table.try_numbers(self.size))
        # Shares of different stocks cannot be added up, so their total is known only by its label.
        sums = survey.sums_in(sizes) if survey.shares is None else {}
        headings, is_sum = survey.headings(sizes, sums), survey.looks == Look.TOTAL
        is_sum[[*sums, *(row for row in survey.sums if np.isnan(sizes[row]))]] = True
        is_heading = np.isin(np.arange(len(sizes)), list(headings)) & ~is_sum
        is_kept, is_cash = ~is_sum & ~is_heading, survey.is_cash(headings, sums)
        self._note_doubts(sizes, sums, is_kept & ~is_cash)
        count = np.count_nonzero(is_kept & ~np.isnan(sizes))
        self._has_total = any(each.members == count for each in sums.values())
        labels = np.where(is_cash, CASH, survey.labels).tolist()
        named, sum_rows = dict(zip(table.rows.tolist(), labels, strict=True)), table.rows[is_sum]
        self._drop_headings(is_heading, is_kept)
        self._drop_sums(np.flatnonzero(np.isin(table.rows, sum_rows)).tolist(), named)
        drop_lots(table, survey.ticker, self.size)
        table.put(survey.ticker, [named[number] for number in table.rows.tolist()])

    def _note_doubts(self, sizes: Floats, sums: dict[int, Sum], is_security: Mask) -> None:
        survey, numbers = self.survey, self.table.rows
        for row in np.flatnonzero((survey.looks == Look.TOTAL) & (np.nan_to_num(sizes) != 0)):
            if row not in sums and not re.search("(?i)average|mean|median", survey.labels[row]):
                self._unmatched[int(numbers[row])] = sizes[row]
        is_odd = (survey.looks == Look.UNLIKE_POSITIONS) & (survey.lacks > 0) & is_security
        self._odd = set(numbers[is_odd].tolist())

    def _with_lone_positions(self, read: Numbers) -> Floats:
        """The sizes. A position without one, alone between two subtotals, takes the second's."""
        sizes, table, labels = read.values.copy(), self.table, self.survey.labels
        called = self.survey.looks == Look.TOTAL
        rows = [
            row
            for row in np.flatnonzero(np.isnan(sizes[1:-1]) & self.survey.has_figures[1:-1]) + 1
            if labels[row + 1].lower().startswith("sub")
            and called[row + 1]
            and (called[row - 1] or not self.survey.has_figures[row - 1])
        ]
        if rows and not read.unread.any():
            sizes[rows] = sizes[np.add(rows, 1)]
            table.put(self.size, sizes)
            warn(
                f"Rows {listing(table.rows[rows])} of {table.name} have no size, and took that of "
                "their subtotal."
            )
        # A size that cannot be read makes an error later, so its row must not pass for a heading.
        return np.where(read.unread & self.survey.has_figures, 0.0, sizes)

    def _drop_headings(self, is_heading: Mask, is_kept: Mask) -> None:
        table, labels = self.table, self.survey.labels
        is_note = is_heading & (np.arange(len(labels)) > np.flatnonzero(is_kept).max(initial=0))
        rows, notes = np.flatnonzero(is_heading & ~is_note), table.rows[is_note]
        lines = rows_of(table, np.flatnonzero(is_heading))
        cells = zip(*map(lines.texts, range(len(table.header))), strict=True)
        self._note_facts(list(cells))
        if len(rows) and not table.known.layout:
            shown = listing(f"{table.rows[row]} ({labels[row]})" for row in rows)
            warn(f"Rows {shown} of {table.name} hold only text, and were skipped as headings.")
        table.leave_out("headings", rows.tolist())
        table.leave_out("notes", np.flatnonzero(np.isin(table.rows, notes)).tolist())

    def _drop_sums(self, rows: list[int], named: dict[int, str]) -> None:
        """Leave out the sums, with a warning unless there is just the usual total at the end."""
        labels = [named[number] for number in self.table.rows.tolist()]
        is_usual = rows == [len(labels) - 1] and (not labels[-1] or names.is_total(labels[-1]))
        # Total is a company too, and is one here if the weights add up only with it.
        is_usual = is_usual and not is_whole(
            np.nan_to_num(self.table.try_numbers(self.size).values)
        )
        if is_usual or self.table.known.layout or self.survey.shares is not None:
            self.table.leave_out("totals", rows)
        else:
            drop_sums(self.table, labels, rows)

    def add_stated_cash(self, size: int) -> None:
        """Add the cash that a line above or below the table states, if no row has any."""
        table, ticker = self.table, self.survey.ticker
        found = {
            x: label
            for label, x in self._facts
            if x and (names.mentions_cash(label) or _LOAN.search(label))
        }
        if not found or CASH in table.texts(ticker):
            return
        held = float(np.nansum(table.numbers(size).values))
        confirmed = [x for x in found if any(abs(held + x - y) < 0.02 for _, y in self._facts)]
        cash = next(iter(confirmed or found))
        is_foreign = self._names_other_currency(size)
        if (len(found) > 1 or is_foreign or self.survey.titles) and not confirmed:
            warn(
                f"{table.name} states cash outside its table, which was not read.",
                "Add a row for it.",
            )
            return
        if not confirmed:
            warn(f"{cash:,.2f} of cash was added from the line {found[cash]!r} of {table.name}.")
        sizes = np.append(table.numbers(size).values, cash)
        for column in range(len(table.header)):
            cells = table.columns[column]
            table.put(
                column, np.append(cells, np.nan) if isinstance(cells, np.ndarray) else [*cells, ""]
            )
        table.rows = np.append(table.rows, table.rows[-1] + 1)
        table.put(size, sizes)
        table.put(ticker, [*table.texts(ticker)[:-1], CASH])

    def _names_other_currency(self, size: int) -> bool:
        """Whether a line of cash outside the table has a currency that the sizes do not name."""
        codes = {names.cash_currency(line) for line in self._lines if names.mentions_cash(line)}
        return any(code not in self.table.header[size] for code in codes)

    def doubt_stated_value(self, size: int) -> None:
        """Warn if a line around the table gives a total that is near the positions', but not it."""
        held = float(np.nansum(self.table.numbers(size).values))
        totals = {
            x: label
            for label, x in self._facts
            if names.says_total(label) and is_total_value(label)
        }
        near = [x for x in totals if held and 0.5 < x / held < 2]
        if near and all(abs(x / held - 1) > _SMALL_MISS / 4 for x in near):
            warn(
                f"{totals[near[0]]!r} in {self.table.name} is {near[0]:,.10g}, but the positions "
                f"sum to {held:,.10g}. Check that none is missing."
            )

    def check(self, size: int, is_answered: bool) -> None:
        """Compare the positions with the file's totals. `size` has the sizes in one currency."""
        sizes = np.nan_to_num(self.table.numbers(size).values)
        if size != self.size:
            sizes = self._without_converted_total(sizes)
        if not self._has_total:
            self._check_totals(sizes, size != self.size, is_answered)
            self._doubt_odd_rows(sizes, is_answered)

    def _without_converted_total(self, sizes: Floats) -> Floats:
        """Leave out a last row without a label that only adds up once the amounts are converted."""
        is_odd = int(self.table.rows[-1]) in self._odd
        if not (is_odd and abs(sizes[:-1].sum() - sizes[-1]) < _SMALL_MISS * abs(sizes[-1])):
            return sizes
        self.table.leave_out("totals", [len(sizes) - 1])
        return sizes[:-1]

    def _check_totals(self, sizes: Floats, is_converted: bool, is_answered: bool) -> None:
        """Warn or ask if a row that is called a total matches no run of rows beside it."""
        table, running = self.table, np.r_[0.0, sizes.cumsum()]
        for number, stated in self._unmatched.items():
            here = running[np.searchsorted(table.rows, number)]
            runs = np.abs(np.r_[running - here, running[-1]])
            is_whole_table = not (table.rows.min() < number < table.rows.max())
            if is_whole_table and len(self._unmatched) == 1:
                runs = np.abs(np.r_[running[-1]])
            found = float(runs[np.abs(runs - abs(stated)).argmin()])
            miss = abs(found / abs(stated) - 1)
            if miss <= (_SMALL_MISS if is_converted else 0.0005) or whole_of(sizes) == stated:
                continue
            cause = (
                f"The total in row {number}, column {table.header[self.size]!r} of {table.name} is "
                f"{stated:,.10g}, but the positions sum to {found:,.10g}. Check that none is "
                "missing."
            )
            # Amounts that were converted may have their total in another currency.
            _ask(table, self.size, cause, is_answered or is_converted or miss <= _SMALL_MISS)

    def _doubt_odd_rows(self, sizes: Floats, is_answered: bool) -> None:
        """Warn or ask about rows without an identifier, if no sum confirms that they are held."""
        table = self.table
        rows = np.flatnonzero(np.isin(table.rows, list(self._odd)) & (sizes != 0))
        share = np.abs(sizes[rows]).sum() / (np.abs(sizes).sum() or 1)
        if is_whole(sizes) or share < 0.1:
            return
        if len(rows) > 1 and abs(share - 0.5) < 1e-4 and rows[-1] - rows[0] < len(rows):
            drop_sums(table, table.texts(self.survey.ticker), rows.tolist())  # a split by sector
            return
        labels = table.texts(self.survey.ticker)
        shown = listing(f"{table.rows[row]} ({labels[row] or 'no label'})" for row in rows)
        cause = (
            f"Rows {shown} of {table.name} are {share:.0%} of the holdings, but lack cells that "
            "the other positions have. If they are totals or notes, delete them."
        )
        is_sum_like = share > 0.4 and len(rows) < 3 and self.survey.lacks.max() > 1
        _ask(table, self.size, cause, is_answered or not is_sum_like)

    def check_weights(self, weights: Floats, is_answered: bool) -> None:
        """Warn or ask if the stated weights are far from adding up to 100%."""
        table, total = self.table, float(weights.sum())
        cause = f"The weights in {table.name} sum to {total:.1%}."
        if total > _TOO_MUCH and not is_whole(weights):
            labels = [label for label in table.texts(self.survey.ticker) if label != CASH]
            has_repeats = len(set(labels)) < len(labels) or bool(self._odd)
            if total > _FAR_TOO_MUCH and has_repeats and not is_answered:
                raise InputError(
                    f"{cause} It may hold several portfolios: give account= or date_column= to "
                    "read one. If it is one that borrows, give units= to read it as it is."
                )
            cure = "If the fund borrows that much, give units=."
            give([Notice(Figure.OTHER, cause, cure, kind=SUM_OF_WEIGHTS)])
        elif 0 < total < _TOO_LITTLE and len(weights) >= 5 and weights.min() >= 0:
            cure = "The rest counts as cash. If no position is missing, give units=."
            give([Notice(Figure.OTHER, cause, cure, kind=SUM_OF_WEIGHTS)])


def _ask(table: Table, size: int, cause: str, is_accepted: bool) -> None:
    if not is_accepted:
        raise InputError(f"{cause} To read the file as it is, give column={table.header[size]!r}.")
    warn(cause)


# Remove the lots of a position that is listed both as a summary and as its purchase lots.


_LEVEL = re.compile(r"\b(lots?|summary|total|detail)\b", re.I)


def drop_lots(table: Table, ticker: int, size: int) -> None:
    values, lots, doubtful = np.nan_to_num(table.numbers(size).values), [], []
    tickers = table.texts(ticker)
    owners = carried_on(tickers)
    groups = [[i for i, _ in rows] for _, rows in groupby(enumerate(owners), lambda pair: pair[1])]
    splits = [split for rows in groups if len(rows) > 1 and (split := _split(rows, values))]
    if not splits:
        return
    texts = [table.texts(i) for i in range(min(len(table.header), 40)) if i != size]
    clear = {_mark(texts, *split) for split in splits if _stands_out(texts, *split)}
    for summary, parts in splits:
        if _mark(texts, summary, parts) in clear:
            lots += parts
        elif len(parts) > 1:
            doubtful.append(f"{table.rows[summary]} ({tickers[summary]})")
    if doubtful:
        warn(
            f"Rows {listing(doubtful)} of {table.name} equal the sum of the other lots of their "
            "ticker, and were added to them. If they are summaries, delete them."
        )
    if lots:
        warn(
            f"Rows {listing(table.rows[lots])} of {table.name} are lots of a summary row, "
            "and were left out."
        )
        table.leave_out("lots", lots)


def _split(rows: list[int], values: Floats) -> tuple[int, list[int]] | None:
    """Return `(summary, lots)` if the first or the last row is the sum of the others, else None."""
    for summary, parts in ((rows[0], rows[1:]), (rows[-1], rows[:-1])):
        miss = abs(values[parts].sum() - values[summary])
        if values[summary] and miss <= min(0.006 * len(rows), 1e-3 * abs(values[summary])):
            return summary, parts
    return None


def _mark(texts: list[list[str]], summary: int, parts: list[int]) -> tuple[int, ...]:
    """Return the columns that distinguish a summary row from its lots.

    They are filled only in the summary or only in the lots, or have a word such as "lot" or
    "total".
    """
    return tuple(
        i
        for i, cells in enumerate(texts)
        if all(bool(cells[part]) != bool(cells[summary]) for part in parts)
        or all(
            cells[part] != cells[summary] and _LEVEL.search(f"{cells[part]} {cells[summary]}")
            for part in parts
        )
    )


def _stands_out(texts: list[list[str]], summary: int, parts: list[int]) -> bool:
    """Whether some column clearly distinguishes the summary row from its lots.

    Two lots of equal size are common, so a summary with a single lot counts only if a word such as
    "lot" or "summary" marks one of the two rows.
    """
    columns = _mark(texts, summary, parts)
    called = any(_LEVEL.search(f"{texts[i][parts[0]]} {texts[i][summary]}") for i in columns)
    return bool(columns) and (called or len(parts) > 1)
