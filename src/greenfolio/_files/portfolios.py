"""Narrow a statement down to one portfolio: its tables, one account, one date, and no notes."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import compress, groupby, pairwise

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Mask
from greenfolio._base.messages import (
    Figure,
    InputError,
    Notice,
    did_you_mean,
    give,
    listing,
    warn,
)
from greenfolio._base.text import group_key
from greenfolio._files.survey import OWNER, Survey, surveyed
from greenfolio._files.table import Table, carried_on, filled
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import looks_like_date, parse_dates, score_date
from greenfolio._parsing.sizes import is_count, is_weight, says_short, shares_column, short_rows
from greenfolio._parsing.spellings import ISIN, are_currencies
from greenfolio._parsing.sums import Look, is_whole


def one_portfolio(tables: list[Table], column: str | None, account: str | int | None) -> Survey:
    """The survey of the portfolio in these tables, from which the rows of others are gone."""
    table, titles = _joined(tables, column)
    _lift_codes(table)
    survey = Survey(table, column, titles)

    def again(has_changed: bool) -> Survey:
        return Survey(table, column, titles) if has_changed else survey

    survey = again(_join_lines(survey))
    survey = again(_headings_as_columns(survey, account))
    survey = again(keep_account(survey, account))
    _doubt_trades(survey)
    survey = again(_keep_last_date(survey))
    survey = again(warn_of_accounts(survey))
    return again(_cut_after_total(survey))


# Which of a statement's tables hold the portfolio. Others may repeat it, sum it up or list trades.

_OWNER_WORD = re.compile(
    r"(?i)\b(account|acct|client|portfolio|fund|fonds|compte|portefeuille|cuenta|conto)\b|depot"
    r"|\.\.\.\d|\d{5}"
)
_NOT_HELD = re.compile(
    r"(?i)\b(orders|watch ?list|pending|closed|transactions|trades|reali[sz]ed|auftr.ge|ums.tze)\b"
)
#: The titles of a table that says more about positions that another table lists.
_MEMO = re.compile(
    r"(?i)\b(on loan|loaned|lent|lending|pledged|collateral|receivables?|accrued)\b"
    r"|leihe\b(?<!anleihe)|verliehen|verpf.ndet"
)
#: Two tables whose values differ by less than this hold the same money.
_SAME_TOTAL = 0.01


def _joined(tables: list[Table], column: str | None) -> tuple[Table, dict[int, str]]:
    """The positions in one table, and the titles of its parts by the row of each one's header."""
    if len(tables) == 1:
        return tables[0], {}
    surveys = [surveyed(each, column) for each in tables]
    at = _main_table(tables, surveys)
    main, kept = tables[at], [surveys[at]]
    rest = [pair for pair in zip(tables, surveys, strict=True) if pair[0] is not main]
    # Summaries come last, since they are compared with the sum of all the other tables.
    for table, survey in sorted(
        rest, key=lambda pair: not (pair[1] and pair[1].is_identified.any())
    ):
        if survey is not None and kept[0] is not None and _adds_to([*filter(None, kept)], survey):
            _doubt_repeats(kept[0], survey)
            kept.append(survey)
        else:
            _leave_out_table(main, table)
    parts = sorted(filter(None, kept), key=lambda each: each.table.rows[0])
    main.preamble = [cells for each in tables[: at + 1] for cells in each.preamble]
    if len(parts) < 2 or kept[0] is None:
        return main, {}
    titles = _titles([each.table for each in parts])
    return _stacked(kept[0], parts, titles), titles


def _main_table(tables: list[Table], surveys: list[Survey | None]) -> int:
    """The first table that lists securities, or else the largest, unless it is an excerpt."""
    lists = [at for at, each in enumerate(surveys) if each is None or not _trades(each)]
    lists = lists or list(range(len(tables)))
    largest = max(lists, key=lambda at: len(tables[at].rows) * len(tables[at].header))
    alike = (at for at in lists if tables[at].header == tables[largest].header)
    first = min([next(alike), *(at for at in lists if _is_keyed(tables[at], surveys[at]))])
    if (main := surveys[first]) is None:
        return first
    return next(
        (at for at, each in enumerate(surveys) if each and _held(main) < _held(each)), first
    )


def _is_keyed(table: Table, survey: Survey | None) -> bool:
    """Whether the table has a column of tickers, or its rows have codes and are more than one."""
    has_codes = survey is not None and sum(map(bool, survey.codes)) > 1
    return has_codes or table.find(*names.PLAIN_TICKER, "isin") is not None


def _held(survey: Survey) -> set[str]:
    """Each position's label and size."""
    sizes = survey.figures(survey.size)
    return {f"{survey.labels[row]} {sizes[row]}" for row in np.flatnonzero(survey.is_position)}


def _adds_to(kept: list[Survey], other: Survey) -> bool:
    """Whether the table has further positions, and does not repeat those that are kept."""
    main, size = kept[0], _counterpart(kept[0], other)
    title = " ".join(cell for cells in other.table.preamble for cell in cells)
    if size is None or _trades(other) or _NOT_HELD.search(title):
        return False
    if _MEMO.search(_own_title(main, other)) and any(_are_in(main, other)):
        return False
    is_alike = main.table.header == other.table.header
    if is_alike and _is_other_book(main, other):
        return True
    if _held(other) <= set().union(*map(_held, kept)):
        return False
    own = other.total(size)
    total = sum(each.total(_counterpart(main, each) or each.size) for each in kept)
    if main.shares is None and main.sizes.weights is not None:
        return not is_whole(np.array([total])) and (is_alike or _completes(total, own, other))
    figures = [own, *other.figures(size)[: 0 if other.is_identified.any() else None].tolist()]
    if any(abs(each - total) < _SAME_TOTAL * abs(total) for each in figures):
        return False
    shared = set(map(names.word, main.table.header)) & set(map(names.word, other.table.header))
    return is_alike or bool(other.is_identified.any()) or len(shared) > 2 or _is_all_cash(other)


def _own_title(main: Survey, other: Survey) -> str:
    return [*_titles([main.table, other.table]).values()][-1]


def _are_in(main: Survey, other: Survey) -> list[bool]:
    """For each security of the other table, whether the main one lists it too."""
    known = {*main.labels, *main.codes} - {""}
    rows = np.flatnonzero(other.is_position & ~other.is_cash({}, {}))
    return [other.labels[row] in known or other.codes[row] in known for row in rows]


def _doubt_repeats(main: Survey, other: Survey) -> None:
    """Warn of adding a titled table without a new security, unless it is of an account or date."""
    title = _own_title(main, other)
    if (
        title
        and not (_date_in(title) or _OWNER_WORD.search(title))
        and {*_are_in(main, other)} == {True}
    ):
        warn(
            f"The table {title!r} in {main.table.name} lists only securities that another lists "
            "too, and was added to it.",
            "If it repeats those positions, delete it.",
        )


def _completes(total: float, own: float, other: Survey) -> bool:
    """Whether a table's weights fill a gap in the others' that is more than a rounding error."""
    whole = 1 if total < 3 else 100
    if is_whole(np.array([total + own])):
        return True
    is_listed = bool(other.is_identified.any()) or _is_all_cash(other)
    return is_listed and total < 0.98 * whole and total + own < whole


def _is_all_cash(survey: Survey) -> bool:
    is_titled = any(names.starts_with_cash(" ".join(cells)) for cells in survey.table.preamble[-1:])
    return is_titled or bool(survey.is_cash({}, {})[survey.is_position].all())


def _counterpart(main: Survey, other: Survey) -> int | None:
    """The column of another table that has what the main table's column of sizes has."""
    if (named := other.table.find(names.word(main.table.header[main.size]))) is not None:
        return named
    if main.shares is not None or other.shares is not None:
        return None
    if main.sizes.weights is not None:
        return other.sizes.weights
    if (values := other.sizes.values) is None:
        return None
    with suppress(InputError):
        units = {*(main.columns.units(main.size) or ()), *(other.columns.units(values) or ())}
        return values if len(units - {""}) < 2 else None
    return None


def _is_other_book(main: Survey, other: Survey) -> bool:
    """Whether the titles of two like tables show them to be of different accounts or dates."""
    one, two = _titles([main.table, other.table]).values()
    if not two or one == two:
        return False
    if _date_in(two) or _OWNER_WORD.search(two):
        return True
    if (
        main.shares is not None
        or other.shares is not None
        or None in (main.sizes.weights, other.sizes.weights)
    ):
        return False
    values = main.sizes.values
    is_same_money = (
        values is not None and abs(other.total(values) / main.total(values) - 1) < _SAME_TOTAL
    )
    are_whole = all(is_whole(np.array([each.total(each.size)])) for each in (main, other))
    return are_whole and bool(one) and not is_same_money


def _titles(tables: list[Table]) -> dict[int, str]:
    """What tells each table's title from the others', by the row of its header."""
    lines = [[" ".join(filled(cells)) for cells in each.preamble] for each in tables]
    shared = set(lines[0]).intersection(*lines[1:])
    own = [
        [x for x in each if x not in shared and not re.search(r"(?i)\b(page|seite)\b", x)]
        for each in lines
    ]
    count = max(map(len, own[1:]))  # the first table also has the title of the whole statement
    own[0] = own[0][-count:] if count else []
    return {
        int(table.header_row or 0): ", ".join(each) for table, each in zip(tables, own, strict=True)
    }


def _leave_out_table(main: Table, other: Table) -> None:
    start, is_below = int(other.header_row or 0), other.rows[0] > main.rows[0]
    if is_below:
        main.left_out.setdefault("another table", []).extend([start, *other.rows.tolist()])
    if is_below or len(other.header) > 2:
        warn(f"{main.name} holds another table from row {start} on, which was not read.")


def _stacked(main: Survey, parts: list[Survey], titles: dict[int, str]) -> Table:
    """The main table with the rows of all the parts. Columns are matched by their names."""
    table, header = main.table, list(main.table.header)
    placed = []
    for part in parts:
        own, places = part.table, {}
        for i, name in enumerate(own.header):
            if own.header == table.header:
                places[i] = i
            elif i == _counterpart(main, part):
                places[main.size] = i
            elif (at := names.find(header, [names.word(name)])) is not None:
                places.setdefault(at, i)
            elif i == part.ticker and not any(part.codes):
                places.setdefault(main.ticker, i)
            else:
                places[len(header)] = i
                header.append(name)
        placed.append(places)
    columns: list[list[str]] = [[] for _ in header]
    for part, places in zip(parts, placed, strict=True):
        for at, cells in enumerate(columns):
            cells += part.table.columns[places[at]] if at in places else [""] * len(part.table.rows)
    rows = np.concatenate([part.table.rows for part in parts])
    above = table.left_out.pop("above the header", [])
    if above := [number for number in above if number < min(titles)]:
        table.left_out["above the header"] = above
    table.left_out["further headers"] = sorted(titles)[1:]
    return Table(
        table.name, header, columns, rows, table.options, table.form, table.delimiter, table.epoch,
        header_row=table.header_row, known=table.known, left_out=table.left_out,
        preamble=table.preamble,
    )  # fmt: skip


# Identifiers that stand within a text, or on a line of their own.


def _lift_codes(table: Table) -> None:
    """Add a column of the ISINs that are written within longer texts, if no column has them."""
    if table.find("isin") is not None or table.options.get("ticker_column") is not None:
        return
    best: list[str] = []
    for column in (i for i, cells in enumerate(table.columns) if isinstance(cells, list)):
        cells = table.texts(column)
        found = [match[0] if (match := ISIN.search(cell)) else "" for cell in cells]
        found = [code if sum(map(str.isdigit, code)) > 3 else "" for code in found]
        if (
            sum(code == cell != "" for code, cell in zip(found, cells, strict=True))
            > len(cells) / 2
        ):
            return
        if any(code and code != cell for code, cell in zip(found, cells, strict=True)):
            best = max(best, found, key=lambda codes: len(set(codes)))
    if sum(map(bool, best)) > max(1, len(table.rows) / 6):
        table.append("ISIN", best)


def _join_lines(survey: Survey) -> bool:
    """If each position takes two lines, with its code on the second, put the code on the first."""
    is_coded = np.array(survey.codes, dtype=bool)
    seconds = np.flatnonzero(is_coded[1:] & ~is_coded[:-1]) + 1
    blanks = (np.isnan(survey.figures(i)) for i in survey.numeric)
    if len(seconds) < max(2, is_coded.sum()):
        return False
    if not any(each[seconds].all() and not each[seconds - 1].any() for each in blanks):
        return False
    table, moved = survey.table, [*survey.codes[1:], ""]
    if (column := table.find("isin")) is None:
        table.append("ISIN", moved)
    else:
        table.put(column, moved)
    table.header[:] = [name.partition(" / ")[0] for name in table.header]  # as in "Value / Cost"
    table.leave_out("second lines", seconds.tolist())
    return True


# Several accounts, funds or dates in one table.

_OF_FUNDS = re.compile(r"(?i)f[ou]nd|identifying")
_FIGURE = re.compile(r"-?\d*[.,]\d+|.*%")
_AS_OF = re.compile(
    r"(?i)\b(?:as (?:of|at|on)|stand|per|(?:valuation|position|holdings?) date|stichtag)\b[\s:]*"
    r"(?:\d\d?:\d\d[^,]*, *)?(.+)"
)
_LONGS = re.compile(r"(?i)^long|\blong[^a-z]*$|\bshort.(term|duration)")
_STOCKS = re.compile(r"(?i)equit|stock|shares")
_NO_STOCKS = re.compile(r"(?i)\b(bonds|fixed income|funds|etfs|options|futures|preferred)\b")
_VALUED_ON = re.compile("(valuation|position|holdings?)date|stichtag|bewertungs(datum|tag)")
#: The weights of one of several funds may leave out this much cash.
_NEARLY = 0.05


def _date_in(text: str) -> str:
    """The date with which a heading ends, or that follows "as of" in it; empty if none."""
    words = text.replace(":", ": ").split()
    ends = (" ".join(words[at:]) for at in range(max(0, len(words) - 3), len(words)))
    stated = _AS_OF.search(text)
    found = (each for each in (stated[1] if stated else "", *ends) if len(each) > 7)
    return next(filter(looks_like_date, found), "")


def _headings_as_columns(survey: Survey, account: str | int | None) -> bool:
    """Add a column for the dates, the accounts or the currencies that head the table's sections."""
    table, count = survey.table, len(survey.table.header)
    if not survey.numeric:
        return False
    fullest = min(map(survey.figures, survey.numeric), key=lambda each: np.isnan(each).sum())
    last = np.flatnonzero(survey.is_position)[-1]
    rows = survey.headings(fullest, survey.sums).items()
    within = {int(table.rows[row]): text for row, text in rows if row < last}
    headings = survey.titles | within
    if len({*(dates := _spread(survey, {n: _date_in(x) for n, x in headings.items()}))} - {""}) > 1:
        table.append("Date", dates)
    elif accounts := _accounts_in(survey, headings, account):
        table.append("Account", accounts)
    if any(map(says_short, headings.values())) and short_rows(survey.all_columns) is None:
        table.append("Long/Short", _sides(survey, headings))
    codes = {number: _currency_in(text) for number, text in headings.items()}
    is_summed = any(each.members == survey.is_position.sum() for each in survey.sums.values())
    has_several = len({*codes.values()} - {""}) > 1 and not is_summed
    if not survey.all_columns.has_currencies and (
        has_several or are_currencies([*within.values()])
    ):
        table.append("Section currency", _spread(survey, codes))
    return len(table.header) > count


def _sides(survey: Survey, headings: dict[int, str]) -> list[str]:
    """Each row's side. Shorts run to the next table, or to a heading of longs or of cash.

    Short stocks also end at the heading of another class of asset.
    """
    sides, are_stocks = {}, False
    for number, text in sorted(headings.items()):
        is_long = _LONGS.search(text) or (are_stocks and _NO_STOCKS.search(text))
        if says_short(text):
            sides[number], are_stocks = "short", _STOCKS.search(text) is not None
        elif is_long or number in survey.titles or names.mentions_cash(text):
            sides[number] = "long"
    is_cash = survey.is_cash({}, {})
    return ["" if cash else x for x, cash in zip(_spread(survey, sides), is_cash, strict=True)]


def _currency_in(heading: str) -> str:
    return next((x for x in re.findall(r"\b[A-Z]{3}\b", heading) if are_currencies([x])), "")


def _spread(survey: Survey, headings: dict[int, str]) -> list[str]:
    """For each row with figures, the last of these headings above it that has a text."""
    numbers = sorted(number for number, text in headings.items() if text)
    passed = np.searchsorted(numbers, survey.table.rows, side="right")
    texts = ["", *(headings[number] for number in numbers)]
    return [texts[at] for at in passed * survey.has_figures]


def _accounts_in(survey: Survey, headings: dict[int, str], account: str | int | None) -> list[str]:
    """Each row's account, if the headings name several, or the one that is asked for."""
    owners = {
        number: text
        for number, text in headings.items()
        if _OWNER_WORD.search(text) and not names.starts_with_cash(text)
    }
    for texts in (survey.titles, owners, headings):
        cells = _spread(survey, texts)
        if account is not None and _owner_called(group_key(str(account)), cells) is not None:
            return cells
        found = {*cells} - {""}
        if len(found) > 1 and (found <= {*owners.values()} or _whole_in_each(survey, cells)):
            return cells
    return []


def _groupings(survey: Survey) -> Iterator[tuple[int, list[str]]]:
    """Each column that parts the rows into groups, with each row's group. Owners come first."""
    words = survey.all_columns.words
    named = [i for i, word in enumerate(words) if OWNER.fullmatch(word)]
    for column in dict.fromkeys([*named, *survey.texts]):
        cells = survey.table.texts(column)
        totals = set(filter(names.says_total, set(cells)))
        cells = carried_on(["" if cell in totals else cell for cell in cells])
        own = set(compress(cells, survey.is_position))
        # A column "Fund" or "Portfolio" may also list the funds that are held, or weights.
        repeats = len(own) < max(survey.is_position.sum(), 2) or "acc" in words[column]
        if column != survey.ticker and repeats and not any(map(_FIGURE.fullmatch, own)):
            yield column, cells


def _distinct(survey: Survey, cells: list[str]) -> list[str]:
    own = (cells[row] for row in np.flatnonzero(survey.is_position))
    return list(dict.fromkeys(filter(None, own)))


def _whole_in_each(survey: Survey, cells: Sequence[object]) -> list[int]:
    """The columns that sum to 100% in each of several groups, if none does so over all the rows."""
    rows, header = np.flatnonzero(survey.is_position), survey.table.header
    groups, distinct = pd.factorize(np.array(cells, dtype=object)[rows])
    if len(distinct) < 2 or (len(distinct) == len(rows) and len(rows) > 2):
        return []
    found = []
    for column in (i for i in survey.numeric if not is_count(header[i])):
        figures = np.nan_to_num(survey.figures(column)[rows])
        if is_whole(figures) and (is_weight(header[column]) or "%" in header[column]):
            return []
        sums = np.bincount(groups[groups >= 0], figures[groups >= 0])
        slack = _NEARLY if is_weight(header[column]) else 0.002 * (len(set(figures)) > 1)
        if any((np.abs(sums / whole - 1) < slack).all() for whole in (1, 100)):
            found.append(column)
    return found


def _owner_called(wanted: str, cells: list[str]) -> str | None:
    """The one owner that has this name or number, alone or within a longer title."""
    keys = {cell: group_key(cell) for cell in set(cells) if cell}
    if exact := [cell for cell, key in keys.items() if key == wanted]:
        return exact[0]
    within = [x for x, key in keys.items() if re.search(rf"(?<!\w){re.escape(wanted)}(?!\w)", key)]
    return within[0] if len(within) == 1 else None


def keep_account(survey: Survey, account: str | int | None) -> bool:
    """Leave out the rows of every other account, and the totals that belong to none."""
    if account is None:
        return False
    wanted, known, words = group_key(str(account)), list[str](), survey.all_columns.words
    for column, cells in _groupings(survey):
        is_owner = bool(OWNER.fullmatch(words[column]) or _whole_in_each(survey, cells))
        keys = np.array(list(map(group_key, cells)))
        called = _owner_called(wanted, cells) if is_owner else None
        if (is_own := keys == (wanted if called is None else group_key(called))).any():
            _keep(survey, is_own, "other accounts")
            return True
        known += _distinct(survey, cells) if is_owner else []
    cure = did_you_mean(account, known) if known else "Name the column of accounts 'account'."
    raise InputError(f"account={account!r} is not in {survey.table.name}. {cure}")


def _keep(survey: Survey, is_own: Mask, others: str) -> None:
    """Keep one part of the table, without the sums that span other parts too."""
    is_kept, of_others = is_own.copy(), survey.is_position & ~is_own
    for row, each in survey.sums.items():
        is_kept[row] &= not of_others[each.rows.start : each.rows.stop].any()
    last = np.flatnonzero(survey.is_position)[-1]
    if of_others.any():  # a closing total that matches nothing is not known to be this part's
        unmatched = np.flatnonzero(survey.looks == Look.TOTAL)
        is_kept[[row for row in unmatched if row > last and row not in survey.sums]] = False
    survey.table.leave_out(others, np.flatnonzero(~is_kept).tolist())


def warn_of_accounts(survey: Survey) -> bool:
    """Warn if several accounts are added up. Several funds' weights are a question.

    Accounts that each have their own weights are added up by their values.
    """
    table, words = survey.table, survey.all_columns.words
    for column, cells in _groupings(survey):
        is_named, accounts = bool(OWNER.fullmatch(words[column])), _distinct(survey, cells)
        is_class = names.is_group(words[column]) and not is_named
        if len(accounts) < 2 or column in (survey.chosen, table.known.date) or is_class:
            continue
        wholes = _whole_in_each(survey, cells)
        if not (is_named or wholes or _repeats_in_parts(survey, cells)):
            continue
        cause = f"{table.name} holds {len(accounts)} accounts or funds ({listing(accounts, 5)})"
        cure = "Give account= to read one."
        if survey.size in wholes:
            of_funds = _OF_FUNDS.search(" ".join([words[column], *accounts]))
            if survey.sizes.values is None or not is_named or of_funds:
                raise InputError(f"{cause}, each with its own weights. {cure}")
            table.known.values["holdings"] = survey.sizes.values
        give([Notice(Figure.OTHER, f"{cause}, which were added up.", cure, kind="accounts")])
        return bool(wholes)
    return False


def _repeats_in_parts(survey: Survey, cells: list[str]) -> bool:
    """Whether identifiers repeat, but never within one of the blocks that the cells make."""
    rows = np.flatnonzero(survey.is_position & survey.is_identified).tolist()
    labels, parts = [survey.labels[row] for row in rows], [cells[row] for row in rows]
    are_blocks = len(list(groupby(parts))) == len(set(parts)) <= len(rows) / 2
    is_apart = len(set(zip(labels, parts, strict=True))) == len(rows) > len(set(labels))
    is_plain = not (names.holds_dates(parts) or are_currencies(parts))
    return are_blocks and is_apart and is_plain and len(set(labels)) < 0.9 * len(rows)


def row_dates(survey: Survey, column: int) -> Dates:
    """Each row's date. One that is written only at the head of its rows holds for them all."""
    table, is_position = survey.table, survey.is_position
    cells = table.texts(column)
    cells = [
        x if own or names.could_be_date(x) else ""
        for x, own in zip(cells, is_position, strict=True)
    ]
    written = Counter(filter(None, cells))
    lacking = np.flatnonzero(is_position & ~np.array(cells, dtype=bool))
    if (
        len(written) > 1
        and len(lacking)
        and (max(written.values()) > 1 or not any(cells[: lacking[0]]))
    ):
        raise InputError(f"The date is missing in {table.place(lacking[0], column)}. Fill it in.")
    dayfirst = table.options.get("dayfirst")
    return parse_dates(
        carried_on(cells), lambda row: table.place(row, column), dayfirst, table.epoch
    )


def _keep_last_date(survey: Survey) -> bool:
    """Keep only the last date of a history."""
    table, stated = survey.table, survey.table.stated_date_column()
    for column in _date_columns(survey) if stated is None else [stated]:
        if stated is None and not _is_history(survey, column):
            continue
        dates = row_dates(survey, column)
        if np.isnat(dates).all():
            return False
        _keep(survey, ~(dates < np.nanmax(dates)), "earlier dates")
        table.known.date = column
        if stated is None:
            warn(
                f"{table.name} has holdings on {len(set(dates[~np.isnat(dates)]))} dates, of which "
                "only the last was read.",
                f"If that is intended, give date_column={table.header[column]!r}. If they are the "
                "dates of purchases, name the column 'purchase date'.",
            )
        return True
    return False


def _date_columns(survey: Survey) -> list[int]:
    """The columns of dates that are not named as those of an event, such as a purchase."""
    found = []
    for column, word in enumerate(survey.all_columns.words):
        cells = filled(list(compress(survey.table.texts(column, 500), survey.is_position)))
        if not names.EVENT.search(word) and names.are_dates(word, cells):
            found.append(column)
    return found


def _is_history(survey: Survey, column: int) -> bool:
    """Whether each date has a whole portfolio, as opposed to the lots that were bought on it."""
    cells = carried_on(["" if names.says_total(x) else x for x in survey.table.texts(column)])
    if len(_distinct(survey, cells)) < 2:
        return False
    if _whole_in_each(survey, cells):
        return True
    rows = np.flatnonzero(survey.is_position).tolist()
    held: dict[str, set[str]] = {}
    for row in rows:
        held.setdefault(cells[row], set()).add(survey.labels[row])
    lists = list(held.values())
    kept = [len(one & other) / min(len(one), len(other)) for one, other in pairwise(lists)]
    has_totals = sum(each.members > 1 for each in survey.sums.values()) >= len(lists)
    if min(map(len, lists)) < 2 or (np.median(kept) < 0.5 and not has_totals):
        return False
    return _prices_differ(survey) is not False


def _prices_differ(survey: Survey) -> bool | None:
    """Whether rows of one security value a share differently; None if that cannot be told."""
    with suppress(InputError):
        values = survey.sizes.values
        counted = shares_column(survey.columns, "")
        if values is not None and counted is not None:
            rows = survey.is_position & survey.is_identified
            with np.errstate(all="ignore"):
                prices = pd.Series(np.abs(survey.figures(values) / survey.figures(counted))[rows])
            by_label = prices.groupby(np.array(survey.labels)[rows])
            spread = (by_label.max() / by_label.min())[by_label.count() > 1]
            return bool((spread > 1.005).mean() >= 0.5) if len(spread) else None
    return None


def stated_date(survey: Survey) -> tuple[int | None, dt.date | None]:
    """The column that dates all the holdings, and their date; None for what is not stated.

    The date may also stand in a line such as "Holdings as of" above the header. One whose day and
    month could be swapped is not used.
    """
    table, words = survey.table, survey.all_columns.words
    column = table.stated_date_column()
    if column is None:
        valued_on = (i for i, word in enumerate(words) if _VALUED_ON.fullmatch(word))
        column = next(valued_on, score_date(table.header, table.texts, survey.labels))
    texts = [] if column is None else _distinct(survey, table.texts(column))
    lines = (_AS_OF.search(" ".join(cells).strip()) for cells in table.preamble)
    stated = [(column, text) for text in texts if len(texts) == 1]
    stated += [(None, line[1]) for line in lines if line and looks_like_date(line[1])]
    for at, text in stated:
        with suppress(InputError):
            dates = parse_dates(
                [text], lambda _: table.name, table.options.get("dayfirst"), table.epoch
            )
            if not np.isnat(dates[0]):
                return at, dt.date.fromisoformat(str(dates[0])[:10])
    return None, None


# A list of trades looks much like a list of holdings, but adding up its rows gives no portfolio.

_BUY = (
    r"buy|bought|b|purchase|(zu|an)?kauf|achat|compra|acquisto|(aan)?koop|k[\u00f6\u00f8][pb]"
    r"|kj\u00f8p|osto|kupno|\u8cb7\w?"
)
_SELL = (
    r"sell|sold|sale|s|verkauf|vente|ven[td]a|vendita|verkoop|s\u00e4lj|salg|myynti|sprzeda\u017c"
    r"|\u58f2\w?"
)
_TRADE = re.compile(rf"(?i)(?:you )?(?:(?P<sell>{_SELL})|{_BUY})t?(?![\w&.'-])")
_OF_TRADES = re.compile("^trans|tradedate|^trade$|order|settle|abschluss|buchung|gesch.ft|op.rati")


def _trades(survey: Survey) -> str:
    """What shows that the rows are trades; empty if nothing does."""
    rows, header = np.flatnonzero(survey.is_position).tolist(), survey.table.header
    if any(is_weight(header[i]) and is_whole(survey.figures(i)[rows]) for i in survey.numeric):
        return ""
    texts = {i: [cells[row] for row in rows] for i, cells in survey.texts.items()}
    has_dates = any(len(set(cells)) > 1 and names.holds_dates(cells) for cells in texts.values())
    is_named = any(map(_OF_TRADES.search, survey.all_columns.words))
    has_repeats = len({survey.labels[row] for row in rows}) < len(rows)
    for column, cells in texts.items():
        found = list(filter(None, map(_TRADE.match, cells)))
        is_opinion = re.search("(?i)rating|recom|analyst|view|empf|class|grade", header[column])
        if column == survey.ticker or is_opinion or 2 * len(found) < len(rows):
            continue
        # Lots have been bought too, and a single letter may mean anything.
        has_sales = any(each["sell"] and len(each[0]) > 1 for each in found)
        if (has_dates and is_named) or (has_sales and (has_dates or is_named or has_repeats)):
            return f"{header[column]!r} has {listing(dict.fromkeys(x[0] for x in found), 3)}"
    if not (has_dates and has_repeats and _prices_differ(survey)):
        return ""
    is_history = any(_is_history(survey, column) for column in _date_columns(survey))
    return "" if is_history else "it values one security at several prices, on several dates"


def _doubt_trades(survey: Survey) -> None:
    if survey.table.stated_date_column() is not None or not (sign := _trades(survey)):
        return
    cause = f"{survey.table.name} seems to be a list of trades, and not of holdings: {sign}."
    if survey.chosen is None:
        raise InputError(
            f"{cause} Export the positions instead. If its rows are positions after all, name "
            "their sizes with column=."
        )
    warn(cause, "Its rows were added up as they are, without subtracting the sales.")


# What follows the total of the whole portfolio is no part of it.


def _cut_after_total(survey: Survey) -> bool:
    """Leave out the notes and the memo items, such as notional amounts, below the last total."""
    table, positions = survey.table, np.flatnonzero(survey.is_position)
    sums = survey.sums.items()
    totals = [row for row, each in sums if each.rows.start <= positions[0] < row < positions[-1]]
    if not totals or not _closes_portfolio(survey, end := max(totals)):
        return False
    sizes = np.array([survey.figures(i) for i in survey.numeric])
    is_sized = np.nan_to_num(sizes[~np.isnan(sizes[:, end])]).any(axis=0)
    if rows := [row for row in positions if row > end and is_sized[row]]:
        shown = listing(f"{table.rows[row]} ({survey.labels[row]})" for row in rows)
        warn(f"Rows {shown} of {table.name} follow its total, and were left out.")
    table.leave_out("after the total", range(end + 1, len(table.rows)))
    return True


def _closes_portfolio(survey: Survey, end: int) -> bool:
    """Whether the sum of all the rows above this one is the portfolio's, and not a section's."""
    positions, label = np.flatnonzero(survey.is_position), survey.labels[end]
    for column in (i for i in survey.numeric if not is_count(survey.table.header[i])):
        figures = survey.figures(column)
        is_all = figures[end] == 100 or (figures[end] == 1 and np.nanmax(figures) < 3)
        if is_all and is_whole(figures[positions[positions < end]]):
            return True
    is_other = (survey.looks == Look.UNLIKE_POSITIONS) & ~survey.is_cash({}, survey.sums)
    is_plain = survey.looks[end] == Look.TOTAL and not names.without_total(label)
    return names.is_grand_total(label) or (is_plain and is_other[positions[positions > end]].all())
