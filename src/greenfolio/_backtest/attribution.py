"""What a run's positions explain: its active return, its change in carbon, and a year's impacts."""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.impacts import Investments, impact_table
from greenfolio._backtest.ledger import CLASS_NAMES, ENTRIES, Ledgers
from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.messages import Figure, InputError, listing, warn, wrong
from greenfolio._base.text import UNGROUPED
from greenfolio._inputs.company_data import Emissions
from greenfolio._inputs.index import Index
from greenfolio._inputs.national_data import IssuerData
from greenfolio._inputs.ratings import Publication
from greenfolio._inputs.shapes import day_of
from greenfolio._mandate import checks
from greenfolio._mandate.mandate import Timing
from greenfolio._rules.rule import long_coverage

# The return against the index, split by groups of assets.
#
# Each period is split by Brinson and Fachler's formulas, with the interaction inside selection:
#
#     allocation = (fund's weight - index's weight) * (index's return in the group - index's return)
#     selection  = fund's weight * (fund's return in the group - index's return in the group)
#
# Carino's factors link the periods, so that the parts add up to the difference of the compound
# returns.


_LAST_ROWS = ("cash", "costs", "total")
_RETURN, _CASH_RETURN = map(ENTRIES.index, ("return", "cash_return"))


def periods_between(dates: pd.DatetimeIndex, start: Any, end: Any) -> range:
    """The places of the dates from `start` to `end`, which may be whole years or months."""
    days = dates.tz_localize(None).normalize()
    try:
        first, last = (
            None if day is None else pd.Period(str(day).partition(" ")[0]) for day in (start, end)
        )
    except (ValueError, OverflowError):
        raise InputError(
            f"start={start!r} and end={end!r} must be dates, such as '2024-01-31' or '2024'."
        ) from None
    periods = range(
        0 if first is None else days.searchsorted(first.start_time),
        len(days) if last is None else days.searchsorted(last.end_time.normalize(), "right"),
    )
    if not periods:
        raise InputError(
            f"No return lies between start={start!r} and end={end!r}. They run from "
            f"{days[0].date()} to {days[-1].date()}."
        )
    return periods


def attribution(ledgers: Ledgers, by: str, rows: range) -> pd.DataFrame:
    """Return the Brinson attribution by the groups in `by`, over these rows of the returns."""
    both = (ledgers.fund, ledgers.index_for("attribution"))
    names, groups_at = _groups(ledgers, by)
    parts, gains, is_held = [], [], np.zeros(len(names), dtype=bool)
    for period, (own, index) in enumerate(zip(*map(ledgers.at_each_close, both), strict=True)):
        if (row := ledgers.opened + 1 + period) not in rows:
            continue
        groups, returns = groups_at(row - 1), np.nan_to_num(ledgers.returns.values[:, row])
        figures = (own, own * returns, index, index * returns)
        sums = [np.bincount(groups, each, len(names)) for each in figures]
        is_held[groups[(own != 0) | (index != 0)]] = True
        entry, of_index = (ledger.entries[period] for ledger in both)
        gains.append((entry[_RETURN], of_index[_RETURN]))
        parts.append(_one_period(sums, *gains[-1], entry[_CASH_RETURN]))
    linked = np.tensordot(_linking_factors(*np.transpose(gains)), parts, 1)
    labels = [f"{name} (group)" if name in _LAST_ROWS else name for name in names]
    table = pd.DataFrame(linked, [*labels, *_LAST_ROWS[:2]], ["allocation", "selection"])
    table = table[np.append(is_held, [True, True])]
    table.loc["total"] = table.sum()
    return table.assign(total=table.sum(axis=1)).rename_axis(by) + 0.0


def _one_period(sums: list[Any], gain: float, index_gain: float, cash_return: float) -> Floats:
    """Allocation and selection of each group, then of cash, then of the costs."""
    weight, earned, index_weight, index_earned = sums
    # For a group that is not in the index, the whole effect counts as allocation.
    in_index = np.abs(index_weight) > 1e-14
    usual = index_earned / np.where(in_index, index_weight, 1.0)
    selection = np.where(in_index, earned - weight * usual, 0.0)
    allocation = earned - index_earned - selection - (weight - index_weight) * index_gain
    cash = (index_weight.sum() - weight.sum()) * (cash_return - index_gain)
    costs = gain - earned.sum() - (1 - weight.sum()) * cash_return
    cash, costs = (each if abs(each) > 1e-15 else 0.0 for each in (cash, costs))
    return np.column_stack([[*allocation, cash, 0.0], [*selection, 0.0, costs]])


def _linking_factors(own: Floats, index: Floats) -> Floats:
    """Return Carino's factors, which link the periods' effects.

    After a total loss the logarithm is undefined, so Frongello's factors are used instead. They
    also add up exactly.
    """
    if min(own.min(), index.min()) > -1:
        whole = (np.expm1(np.log1p(each).sum(keepdims=True)) for each in (own, index))
        return _log_slope(own, index) / _log_slope(*whole)
    before = np.cumprod(np.append(1.0, 1 + own[:-1]))
    return np.asarray(before * np.cumprod(np.append(1.0, 1 + index[:0:-1]))[::-1])


def _log_slope(own: Floats, index: Floats) -> Floats:
    """(ln(1 + own) - ln(1 + index)) / (own - index), and its limit where the two are equal."""
    lead = (own - index) / (1 + index)
    return np.divide(np.log1p(lead), lead, out=np.ones(len(lead)), where=lead != 0) / (1 + index)


def _groups(ledgers: Ledgers, by: str) -> tuple[list[Any], Callable[[int], Positions]]:
    """The groups' names, and each asset's place among them as it was known at a row's close."""
    if by == "class":
        return list(CLASS_NAMES), ledgers.classes_at
    timeline = ledgers.timeline
    spelling = timeline.scores.groups(by, "by")[1]
    order = sorted(spelling, key=lambda key: (not key, key))
    ranks = np.array([order.index(key) for key in spelling])
    names = [spelling[key] if key else UNGROUPED for key in order]
    return names, lambda row: ranks[timeline.scores_on(timeline.days[row]).groups(by, "by")[0]]


# Why carbon intensity changed from one rebalance to the next.
#
# Each company contributes c = weight * emissions / value. For one that is held on both dates, the
# logarithmic mean L = (c1 - c0) / ln(c1 / c0) splits the change without a remainder:
#
#     L ln(w1 / w0) to `weights`,  L ln(E1 / E0) to `emissions`,  -L ln(V1 / V0) to `values`.
#
# Intensity is a mean over the holdings that have data. So when data begin or end, every other
# weight is rescaled too. That goes to `coverage`, along with those companies' own contributions.


PARTS = ("bought", "sold", "weights", "values", "emissions", "coverage")


class _Carbon(NamedTuple):
    """One date's carbon data. Portfolio intensity is the sum of `weights * scale * intensity`."""

    day: pd.Timestamp
    weights: Floats
    scale: float
    intensity: Floats
    value: Floats

    @property
    def contributions(self) -> Floats:
        return self.weights * self.scale * np.nan_to_num(self.intensity)


def carbon_change(ledgers: Ledgers, of: str) -> pd.DataFrame:
    if of not in ("portfolio", "index"):
        raise wrong("of", of, "'portfolio' or 'index'")
    if not (climate := ledgers.timeline.settings.mandate.climate):
        raise InputError(
            "carbon_change needs the companies' emissions and values. Name their columns in "
            "climate=, and run the backtest or the replay again."
        )
    if of == "index":
        ledgers.index_for("carbon_change(of='index')")
    if len(dates := list(_dates(ledgers, of))) < 2:
        raise InputError("carbon_change needs two rebalances with a carbon intensity, or more.")
    if "value" not in climate:
        cause = "The intensities come without values, so all their change counts as emissions."
        warn(cause, "If rising values may have lowered them, give climate['value'].", Figure.CARBON)
    steps = [_step(*pair) for pair in pairwise(dates)]
    total = [steps[0][0], *np.sum(steps, axis=0)[1:-1], steps[-1][-1]]
    index = pd.Index([*(each.day for each in dates[1:]), "total"], name="date")
    return pd.DataFrame([*steps, total], index, ["start", *PARTS, "end"]) + 0.0


def has_carbon_change(ledgers: Ledgers) -> bool:
    """Whether the fund has a carbon intensity at two rebalances."""
    has_data = bool(ledgers.timeline.settings.mandate.climate)
    return has_data and len(list(islice(_dates(ledgers, "portfolio"), 2))) == 2


def _dates(ledgers: Ledgers, of: str) -> Iterator[_Carbon]:
    """Yield the carbon data of each rebalance at which some long holding has an intensity."""
    timeline = ledgers.timeline
    for row, weights in ledgers.rebalances.items():
        day = timeline.days[row]
        companies, contents = timeline.companies_on(day)
        emissions = Emissions(companies.scores_on(day), timeline.settings.mandate.climate or {})
        if of == "index":
            weights = cast(Index, timeline.index_on(day, row)).weights
            weights = weights / (weights.sum() or 1.0)
        long = np.maximum(contents.exposure(weights), 0.0) * companies.instruments.is_company
        if long[~np.isnan(emissions.intensity)].any():
            # As in `Climate.of_portfolio`: cash does not dilute, and leverage multiplies.
            long = long / min(1.0, long.sum())
            scale = 1 / long_coverage(emissions.intensity, long)
            yield _Carbon(pd.Timestamp(day), long, scale, emissions.intensity, emissions.value)


def _step(old: _Carbon, new: _Carbon) -> list[float]:
    before, after = old.contributions, new.contributions
    change, kept = after - before, (old.weights > 0) & (new.weights > 0)
    has_data = ~np.isnan(old.intensity + new.intensity)
    both = kept & (before > 0) & (after > 0)
    growth = change[both] / before[both]
    mean = np.divide(change[both], np.log1p(growth), out=before[both], where=growth != 0)

    def part(earlier: Floats, later: Floats) -> float:
        return float(mean @ np.nan_to_num(np.log(later[both] / earlier[both])))

    values = -part(old.value, new.value)
    # An intensity that was given directly may be 0 on either date, which has no logarithm.
    emissions = part(old.intensity, new.intensity) - values + change[kept & has_data & ~both].sum()
    return [
        before.sum(),
        change[old.weights == 0].sum(),
        change[new.weights == 0].sum(),
        part(old.weights, new.weights),
        values,
        emissions,
        change[kept & ~has_data].sum() + mean.sum() * np.log(new.scale / old.scale),
        after.sum(),
    ]


# A year's adverse impacts: the mean of its four quarter ends (2022/1288, article 6(3)).


#: A close at most this long before a quarter's end counts as the quarter-end close.
_NEAR = dt.timedelta(days=7)


def quarter_ends(ledgers: Ledgers, year: int) -> dict[dt.date, int | None]:
    """The row of each quarter's last close; None where the fund has none near that date."""
    days, rows = ledgers.timeline.days, dict[dt.date, int | None]()
    is_monthly = ledgers.returns.whole.calendar.periods <= 12
    for month, day in ((3, 31), (6, 30), (9, 30), (12, 31)):
        end = dt.date(year, month, day)
        row = bisect_right(days, end) - 1
        earliest = end.replace(day=1) if is_monthly else end - _NEAR
        is_there = ledgers.opened <= row <= ledgers.closed and days[row] >= earliest
        rows[end] = row if is_there else None
    return rows


def yearly_impacts(ledgers: Ledgers, year: Any, capital: Any, columns: Any) -> pd.DataFrame:
    """Return the table of a year's principal adverse impacts. `capital` is None if unknown."""
    timeline, ends = ledgers.timeline, quarter_ends(ledgers, _checked_year(year))
    if absent := [end for end, row in ends.items() if row is None]:
        raise InputError(
            f"A year's indicators are the mean of its four quarter ends, and the fund has no close "
            f"at {listing(absent)}. It runs from {timeline.days[ledgers.opened]} to "
            f"{timeline.days[ledgers.closed]}. For one date, use gf.audit(...).adverse_impacts()."
        )
    rows, last_day = [row for row in ends.values() if row is not None], max(ends)
    # The statement is written in the next year, so score_lag is not applied to this year's data.
    timing = Timing(max_score_age=timeline.settings.timing.max_score_age)
    companies, _ = timeline.companies_on(last_day)
    scores = Publication(companies.scores, timing).known_on(last_day)
    data = IssuerData(
        scores,
        companies.instruments,
        timeline.settings.mandate,
        timeline.settings.money,
        columns,
        last_day,
    )
    _doubt_age(ledgers, data, rows[-1])
    closes = enumerate(ledgers.at_each_close(ledgers.fund), ledgers.opened)
    weights = [each for row, each in closes if row in rows]
    capitals, investments = _capitals(ledgers, capital, list(ends), rows), []
    for row, held, value in zip(rows, weights, capitals, strict=True):
        repricing, contents = (
            _repricing(ledgers, data, row, rows[-1]),
            timeline.contents_on(timeline.days[row]),
        )
        exposure = contents.exposure(held)
        if contents:  # a company in a fund is repriced as the fund is
            repricing = contents.exposure(held * repricing) / np.where(exposure, exposure, 1.0)
        investments.append(Investments(exposure, value, repricing))
    return impact_table(data, investments)


def _checked_year(year: Any) -> int:
    year = int(year) if isinstance(year, str) and year.isdigit() else year
    if not 1900 < checks.count("year", year) < 2200:
        raise InputError(f"year={year} is no calendar year. Give one such as 2024.")
    return int(year)


def _doubt_age(ledgers: Ledgers, data: IssuerData, row: int) -> None:
    days = ledgers.timeline.days
    newest = {"fund's weights": days[max(each for each in ledgers.rebalances if each <= row)]}
    dates = data.dates_of_values() if "value" in data.columns else None
    if dates is not None and not np.isnat(dates).all():
        newest["companies' values"] = day_of(np.nanmax(dates))
    for what, day in newest.items():
        if day.year < days[row].year - 1:
            cause = f"The adverse impacts of {days[row].year} rest on the {what} of {day}."
            warn(cause, "Add newer ones.", Figure.CARBON)


def _repricing(ledgers: Ledgers, data: IssuerData, row: int, last: int) -> Floats | float:
    """Each share's price on the date of its company's value, over its price at the close of `row`.

    A value without a date is taken to be that of the year's end.
    """
    if "value" not in data.columns:
        return 1.0
    returns, dates = ledgers.returns, data.dates_of_values()
    valued = np.full(len(returns.assets), returns.days[last])
    if dates is not None:
        dates = dates[: len(valued)]
        valued = np.where(np.isnat(dates), valued, dates.astype("M8[D]"))
    closed = np.full(len(valued), returns.days[row])
    # Both prices are related through their growth up to `last`. A share that has become worthless
    # has no such ratio, and gets 1.
    since_close, since_value = (returns.growth_since(each, last) for each in (closed, valued))
    return np.divide(since_close, since_value, out=np.ones(len(valued)), where=since_value > 0)


def _capitals(ledgers: Ledgers, given: Any, ends: list[dt.date], rows: list[int]) -> list[float]:
    """Return the fund's value at each quarter's end.

    A single number is the value at the year's end, and the earlier values are derived from the
    fund's returns. A mapping gives the values by date.
    """
    if given is None:
        return [np.nan] * len(rows)
    if not hasattr(given, "items"):
        wealth = np.cumprod([1.0, *(1 + entry[_RETURN] for entry in ledgers.fund.entries)])
        at_ends = wealth[np.array(rows) - ledgers.opened]
        return list(checks.POSITIVE.check("capital", given) * at_ends / at_ends[-1])
    values = {checks.date("Each date of capital", day): value for day, value in given.items()}
    capitals = []
    for end, row in zip(ends, rows, strict=True):
        earliest = min(end - _NEAR, ledgers.timeline.days[row])
        if not (near := [day for day in values if earliest <= day <= end]):
            raise InputError(f"capital has no value for {end}. Give one for each quarter's end.")
        capitals.append(checks.POSITIVE.check(f"capital on {end}", values[max(near)]))
    return capitals
