"""A list of holdings that has several accounts or funds."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from greenfolio._base.messages import Figure, InputError, Notice, did_you_mean, give, listing
from greenfolio._base.text import group_key
from greenfolio._files.cells.grid import carried_on
from greenfolio._files.cells.table import Table
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import is_weight, is_whole

_OWNER = re.compile(
    r"\d*(client)?(account|acct|client|portfolio|fund|konto|depot|compte)"
    r"(name)?(id|code|number|nummer|no|nr|identifyingdata)?"
)
_FIGURE = re.compile(r"-?\d*[.,]\d+|.*%")


def _owners(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Each column that says whose the rows are, with the owner of each row; none for a total."""
    for column, name in enumerate(table.header):
        if not _OWNER.fullmatch(word := names.word(name)):
            continue
        cells = carried_on(table.texts(column))
        # A column "Fund" or "Portfolio" may also list the funds that are held, or weights.
        repeats = len(set(cells)) < max(len(cells), 2)
        if (repeats or "acc" in word) and not any(map(_FIGURE.fullmatch, cells)):
            yield column, ["" if names.is_total(cell) else cell for cell in cells]


def _distinct(owners: list[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, owners)))


def keep_account(table: Table, account: str | int | None) -> None:
    """Leave out the rows of every other account, and the totals that belong to none."""
    if account is None:
        return
    wanted, known = group_key(str(account)), list[str]()
    for column, owners in _owners(table):
        is_own = [group_key(owner) == wanted for owner in owners]
        if any(is_own):
            pairs = zip(table.texts(column), table.texts(table.ticker_column()), strict=True)
            is_total = [not owner and names.is_total(label) for owner, label in pairs]
            others = [row for row, own in enumerate(is_own) if not own or is_total[row]]
            table.leave_out("other accounts", others)
            return
        known += _distinct(owners)
    cure = did_you_mean(account, known) if known else "Name the column of accounts 'account'."
    raise InputError(f"account={account!r} is not in {table.name}. {cure}")


def doubt_accounts(table: Table, size: int | None = None) -> None:
    """Warn if several accounts are added up. Refuse if each has whole weights in column `size`."""
    for column, owners in _owners(table):
        if column == size or len(accounts := _distinct(owners)) < 2:
            continue
        cause = f"{table.name} holds {len(accounts)} accounts or funds ({listing(accounts, 5)})"
        cure = "Give account= to read one."
        if size is not None and is_weight(table.header[size]):
            sizes, of = table.numbers(size).values, np.array(owners)
            if all(is_whole(sizes[of == each]) for each in accounts):
                raise InputError(f"{cause}, each with its own weights. {cure}")
        give([Notice(Figure.OTHER, f"{cause}, which were added up.", cure, kind="accounts")])
        return
