"""Rules about companies, restated on the assets through which the companies are held."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, InputError
from greenfolio._base.text import group_key, is_missing, joined_notes
from greenfolio._inputs.funds import Contents
from greenfolio._inputs.shapes import as_float
from greenfolio._mandate.expressions import names_in
from greenfolio._rules.bans import Ban
from greenfolio._rules.limits import Limited
from greenfolio._rules.rule import ON_LIMIT, AverageRow, Measure, RatioRow
from greenfolio._solver.problem import Bound, Constraint, Row
from greenfolio._timeline import Bar


def on_assets(constraint: Constraint, contents: Contents, floor: Floats) -> Iterator[Constraint]:
    """A constraint on the companies as constraints on the assets, which stay above `floor`."""
    if isinstance(constraint, Row):
        yield _row(constraint, contents)
    else:
        yield from _bounds(cast(Bound, constraint), contents, floor)


def _row(row: Row, contents: Contents) -> Row:
    """Sizes add up over the assets, so a hedge of one asset by another gets no credit."""
    linear = contents.by_asset(row.linear)
    gross = None if row.gross is None else contents.by_asset(row.gross, gross=True)
    if not isinstance(row, AverageRow):
        return replace(row, linear=linear, gross=gross)
    per = np.ones(len(row.linear)) * (row.per if isinstance(row, RatioRow) else 1.0)
    return RatioRow(linear, row.limit, gross, per=contents.by_asset(per))


def _bounds(bound: Bound, contents: Contents, floor: Floats) -> Iterator[Constraint]:
    """A company that is held through one asset bounds that asset. Any other needs a row."""
    lower, upper = np.full(contents.count, -np.inf), np.full(contents.count, np.inf)
    units = bound.unit * np.ones(contents.net.shape[1])
    unit, rows = units[: contents.count].copy(), dict[bytes, Row]()
    in_funds = np.count_nonzero(contents.net, axis=0) > 0
    is_alone = ~in_funds[: contents.count] & ~contents.is_fund
    for sign, ends, own in ((-1, bound.lower, lower), (1, bound.upper, upper)):
        if ends is None:
            continue
        own[is_alone] = ends[: contents.count][is_alone]
        for company in np.flatnonzero(in_funds & np.isfinite(ends)).tolist():
            row = Row(sign * _holders(contents, company), sign * ends[company])
            if np.count_nonzero(row.linear) > 1:
                size = 1.0 if row.limit else float(np.abs(row.linear).max())
                rows[np.append(row.linear / size, row.limit).round(12).tobytes()] = row
                continue
            at = int(np.abs(row.linear).argmax())
            side, end = upper if row.linear[at] > 0 else lower, row.limit / row.linear[at] + 0.0
            if np.sign(row.linear[at]) * (side[at] - end) > 0:
                side[at], unit[at] = end, units[company] / abs(row.linear[at])
    yield Bound(lower, upper if (upper < np.inf).any() else None, unit)
    least = np.maximum(lower, floor)
    yield from (row for row in rows.values() if not _is_implied(row, least, upper))


def _holders(contents: Contents, company: int) -> Floats:
    """Each asset's weight in one company."""
    weights = np.zeros(contents.count)
    weights[contents.places] = contents.net[:, company]
    if company < contents.count:
        weights[company] = 1.0
    return weights


def _is_implied(row: Row, lower: Floats, upper: Floats) -> bool:
    used = row.linear != 0
    furthest = np.where(row.linear > 0, upper, lower)
    return bool(row.linear[used] @ furthest[used] <= row.limit)


class IndirectBan:
    """A ban where funds are looked through. Longs and shorts in banned companies count gross.

    Attributes
    ----------
    shares : by asset, the part of a fund that is in banned companies.
    doubtful : by asset, the part of a fund that may be, for lack of data.
    """

    def __init__(self, ban: Ban, contents: Contents, tolerance: float) -> None:
        self._ban, self._contents, self._tolerance = ban, contents, tolerance
        #: A ban may name a fund that another fund holds.
        self._sizes = contents.gross + contents.inner * ban.bar.assets
        self._unclear = ban.in_doubt & ~ban.bar.assets
        self.shares, self.doubtful = map(self._by_fund, (ban.bar.assets, self._unclear))

    def _by_fund(self, companies: Mask) -> Floats:
        shares = np.zeros(self._contents.count)
        shares[self._contents.places] = self._sizes @ companies
        return shares

    @property
    def bar(self) -> Bar:
        """The assets that the ban forbids outright."""
        assets = self._ban.bar.assets[: self._contents.count]
        if not self._tolerance:
            assets = assets | (self.shares > 0)
        return self._ban.bar._replace(assets=assets)

    def lacking_figures(self) -> Iterator[Bar]:
        for bar in self._ban.lacking_figures():
            yield bar._replace(assets=bar.assets[: self._contents.count] & ~self._contents.is_fund)
        if not self._tolerance:
            reason = f"some of its holdings lack the data for {self._ban.name}"
            cure = "Fill it in, or allow for them with indirect_tolerance."
            yield Bar(reason, (self.doubtful > 0) & ~self.bar.assets, Figure.OTHER, cure)

    def constraints(self) -> list[Constraint]:
        reach, shares = np.where(self.bar.assets, 0.0, np.inf), self.shares + self.doubtful
        if not self._tolerance or not shares.any():
            return [Bound(-reach, reach)]
        return [Bound(-reach, reach), Row(0 * shares, self._tolerance, gross=shares)]

    def measure(self, weights: Floats) -> Measure:
        ban, contents, sizes = self._ban, self._contents, np.abs(weights)
        direct, indirect = contents.direct(sizes), sizes[contents.places] @ self._sizes
        direct[contents.places] = sizes[contents.places] * ban.bar.assets[contents.places]
        banned, unclear = float(sizes @ self.shares), float(sizes @ self.doubtful)
        most = self._tolerance + ON_LIMIT if self._tolerance else 0.0
        is_allowed = (ban.bar.assets & (banned <= most)) | (
            self._unclear & (banned + unclear <= most)
        )
        measure = ban.measure(direct + indirect * ~is_allowed)
        if np.isnan(measure.value):
            return measure
        note = f"{100 * banned:.3g}% of the portfolio is banned and in funds" if banned else ""
        if self._tolerance and banned + unclear:
            note = (
                f"through funds, {100 * banned:.3g}% is banned and {100 * unclear:.3g}% lacks the "
                f"data, against an indirect_tolerance of {100 * self._tolerance:.3g}%"
            )
        return measure._replace(
            value=ban.value(direct + indirect), note=joined_notes(note, measure.note)
        )


def is_about_funds(limited: Limited, contents: Contents) -> bool:
    """Whether a limit reads a figure that only funds have, or picks out funds and no company."""
    snapshot, stated = limited.universe.snapshot, limited.stated
    is_fund, in_funds = snapshot.is_looked_through, np.count_nonzero(contents.gross, axis=0) > 0
    for column in (each for each in limited.columns if each not in (stated.by, "asset_class")):
        is_filled = np.array(list(map(_is_figure, snapshot.scores.cells(column, stated.title))))
        if is_filled[contents.places].any() and not is_filled[in_funds].any():
            return True
    parts = [limited.counts == 1]
    if isinstance(stated.ranges, Mapping):
        groups = np.array(list(map(group_key, snapshot.scores.cells(str(stated.by), stated.title))))
        parts = [groups == group_key(name) for name in stated.ranges]
    only_funds = [
        (part & is_fund).any() and not (part & ~is_fund & ~snapshot.opaque).any() for part in parts
    ]
    where = stated.limit.where if stated.limit else None
    names_funds = where and "ticker" in names_in(where) and (parts[0] & is_fund).any()
    if not all(only_funds) and (any(only_funds) or names_funds):
        raise InputError(
            f"{stated.title} counts funds beside companies. Give a gf.Limit with "
            "look_through=False for the positions, or look_through=True for the companies."
        )
    return all(only_funds)


def _is_figure(cell: Any) -> bool:
    """Whether a cell says anything. Exports fill a stock's fee with a dash or 0."""
    return cell is not None and not is_missing(str(cell).strip()) and as_float(cell) != 0
