"""The decarbonisation path of article 7: carbon intensity must fall 7% a year from a base.

A fall that is only due to rising company values (EVIC) does not count. For this the regulation
divides each company's value by the growth of the mean value. We divide the target by that growth
instead, which is equivalent and leaves every intensity in today's money.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Figure, InputError, Notice
from greenfolio._inputs.shapes import Assets, span
from greenfolio._inputs.valuation import MOST_LACKING
from greenfolio._mandate import checks
from greenfolio._model.climate import Climate

YEARLY_CUT = 0.07
#: A target above this multiple of the index's intensity is taken to be in the wrong units.
_OTHER_UNITS = 100
#: A mean company value below this share of that on the base date is more likely a data error than a
#: market crash.
_LEAST_GROWTH = 0.25


class Milestone(NamedTuple):
    """The path's target intensity on one date.

    `growth` is the growth of the mean company value since the base date, or NaN. `why_not` says why
    there is no target, and `doubt` why meeting the target would not prove compliance.
    """

    target: float = np.nan
    growth: float = np.nan
    why_not: str = ""
    doubt: str = ""
    notices: tuple[Notice, ...] = ()


def path_on(climate: Climate, base_values: Floats | None) -> Milestone:
    terms, notices = climate.terms, list[Notice]()
    if ("base_date" in terms) != ("base_intensity" in terms):
        raise InputError(
            "The 7% path needs both climate['base_date'] and climate['base_intensity'], the "
            "fund's intensity on that date. Give both; only a backtest can do with one."
        )
    if "base_date" not in terms:
        return Milestone(why_not="it needs base_date and base_intensity")
    notices += _about_lag(climate)
    start, day = terms["base_date"], climate.day or _latest_date(climate, notices)
    if day < start:
        return Milestone(why_not="it starts later")
    if climate.index is None and base_values is not None and day > start:
        return Milestone(why_not="it needs index_weights, for the growth of values")
    growth, doubt = _growth(climate, base_values) if day > start else (1.0, "")
    target = terms["base_intensity"] * (1 - YEARLY_CUT) ** years_between(start, day)
    target /= 1.0 if np.isnan(growth) else growth
    if target > _OTHER_UNITS * climate.index_intensity:
        raise InputError(
            f"climate['base_intensity']={terms['base_intensity']:g} is far above the "
            f"index's intensity of {climate.index_intensity:.4g}. Give both in tonnes per "
            "million. climate['value_unit'] says what the values are in, and "
            "climate['base_value'] is in millions."
        )
    if doubt:
        cause = (
            f"{doubt[0].upper()}{doubt[1:]}, so a rise in company values would count as a carbon "
            f"cut on the 7% path."
        )
        cure = (
            "Give the company values (EVIC) by date, or the index members' mean value on the "
            "base date as climate['base_value']."
        )
        notices.append(Notice(Figure.CARBON, cause, cure, kind="base values"))
    doubt = doubt or "it needs today's date" * (climate.day is None)
    return Milestone(target, growth, "", doubt, tuple(notices))


def _latest_date(climate: Climate, notices: list[Notice]) -> dt.date:
    terms = climate.terms
    dates = climate.scores.dates(terms.get("intensity") or terms["emissions"][0], "climate")
    known = [] if dates is None else dates[~np.isnat(dates)].astype("M8[D]").tolist()
    day: dt.date = max([terms["base_date"], *known])
    cause = f"Nothing tells today's date, so the 7% path is read on {day}, and may be lower by now."
    notices.append(Notice(Figure.CARBON, cause, "Give as_of=, or climate['date']."))
    return day


def _growth(climate: Climate, base_values: Floats | None) -> tuple[float, str]:
    """Return the growth of the mean company value since the base date, and any reason to doubt it.

    Both means are taken over the same index members, so that adding smaller companies to the index
    is not mistaken for a falling market.
    """
    if base_values is None or (index := climate.index) is None:
        return np.nan, ""
    values, stated = climate.emissions.value, climate.terms.get("base_value")
    then = np.full(len(values), stated) if isinstance(stated, float) else base_values
    if not (both := index.members & ~np.isnan(values + then)).any():
        return np.nan, "the values on the base date are not known"
    growth = float(values[both].mean() / then[both].mean())
    if (lacking := index.share_of(~both)) > MOST_LACKING:
        return growth, f"{lacking:.0%} of the index has no value on the base date"
    if growth < _LEAST_GROWTH:
        return growth, f"the base's values seem wrong, at {1 / growth:.3g} times today's"
    return growth, ""


def starting_terms(climate: Climate, weights: Floats) -> dict[str, Any]:
    """Return the `climate` settings of a path that starts today at these weights' intensity."""
    terms = {**climate.terms, "base_date": climate.day, "date": None}
    terms["base_lag"] = lag_term(climate.timing.score_lag)
    terms["base_intensity"] = climate.of_portfolio(weights) or None
    if "value" not in terms:
        return terms
    return {
        "base_value": base_values_by_ticker(climate.scores.assets, climate.emissions.value),
        **terms,
    }


def lag_term(lag: Any) -> Any:
    """A `score_lag` as `climate["base_lag"]` holds it; None if a mandate cannot."""
    with suppress(InputError):
        return checks.SPAN.check("score_lag", lag or 0)
    return None


def _about_lag(climate: Climate) -> Iterator[Notice]:
    base, lag = climate.terms.get("base_lag"), climate.timing.score_lag or 0
    start = pd.Timestamp(climate.terms["base_date"])
    if (
        base is not None
        and abs(start + span("base_lag", base) - (start + span("score_lag", lag))).days > 3
    ):
        cause = f"The 7% path started under score_lag={base!r}, and is now read under {lag!r}."
        cure = "Put score_lag in the mandate, so that every call compares like with like."
        yield Notice(Figure.CARBON, cause, cure)


def base_values_by_ticker(assets: Assets, values: Floats) -> dict[str, float] | None:
    """Return the base-date company values by ticker, so a live fund needs no history of them."""
    pairs = zip(map(str, assets.labels), values.tolist(), strict=True)
    return {ticker: value for ticker, value in pairs if value > 0} or None


def anniversary(start: dt.date, years: int) -> dt.date:
    return (pd.Timestamp(start) + pd.DateOffset(years=years)).date()


def years_between(start: dt.date, day: dt.date) -> float:
    """Return the years from `start` to `day`: a whole number on each anniversary."""
    whole = day.year - start.year - (anniversary(start, day.year - start.year) > day)
    last, following = anniversary(start, whole), anniversary(start, whole + 1)
    return whole + (day - last) / (following - last)
