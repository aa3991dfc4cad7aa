"""The assets as rated on one date: the scores known by then, the benchmark and the demand."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from itertools import compress, pairwise
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.messages import Figure, InputError, Notice, about, listing
from greenfolio._inputs.company_data import millions
from greenfolio._inputs.funds import Contents
from greenfolio._inputs.index import Index, needs_index
from greenfolio._inputs.scores import SCALE_HELP, UNIT, AssetScores, ScoreTable, has_column
from greenfolio._inputs.shapes import as_float, span, value_on
from greenfolio._inputs.valuation import MOST_LACKING
from greenfolio._mandate.checks import Default
from greenfolio._mandate.expressions import names_in
from greenfolio._mandate.mandate import SCORE_FIELDS, Mandate, Timing


class Publication:
    """Selects the scores that are known on a date.

    A score counts from its date plus `score_lag`, until its date plus `max_score_age`.
    """

    def __init__(self, scores: AssetScores, timing: Timing) -> None:
        self._all = self._scores = scores
        self._table = table = scores.table
        self._version: tuple[int, int] | None = None
        if table.dates is None:
            if timing.score_lag or timing.max_score_age:
                raise InputError("score_lag and max_score_age need scores with a column 'date'.")
            return
        dates = pd.DatetimeIndex(table.dates).normalize()
        self._published = (dates + span("score_lag", timing.score_lag or 0)).to_numpy()
        self._expires = None
        if timing.max_score_age is not None:
            self._expires = (dates + span("max_score_age", timing.max_score_age)).to_numpy()
        self._starts = np.unique(self._published)
        self._ends = self._starts[:0] if self._expires is None else np.unique(self._expires)

    def known_on(self, day: dt.date) -> AssetScores:
        """The scores known on `day`. The same object is returned as long as no score changes."""
        if self._table.dates is None:
            return self._scores
        date = np.datetime64(day)
        version = int(self._starts.searchsorted(date, "right")), int(self._ends.searchsorted(date))
        if version != self._version:
            known = self._published <= date
            if self._expires is not None:
                known &= self._expires >= date
            self._version, self._scores = version, self._all.only(known | self._table.timeless)
        return self._scores


def refuse_undated_rows(table: ScoreTable) -> None:
    """Raise if only some scores have a date, since it is unclear when the others were known."""
    if table.dates is None:
        return
    scored = np.any([each.rated for each in (table, *table.raters.values())], axis=0)
    undated = np.isnat(table.dates) & (scored | (not table.has_score)) & ~table.timeless
    if undated.any():
        tickers = listing(compress(table.tickers, undated))
        raise InputError(
            f"The scores of {tickers} have no date, while others do. Date or drop them."
        )


class BaseValues:
    """The companies' values, in millions, on the base date of a climate path."""

    def __init__(self, scores: AssetScores, timing: Timing) -> None:
        self._scores, self._timing = scores, timing
        self._known: dict[dt.date, Floats] = {}

    def of(self, climate: Mapping[str, Any]) -> Floats | None:
        """The values as stated by ticker, or as known by then; None if the path needs none."""
        if "base_date" not in climate or "value" not in climate:
            return None
        day, assets, table = climate["base_date"], self._scores.assets, self._scores.table
        if isinstance(stated := climate.get("base_value"), dict):
            return assets.align(stated, np.nan, "climate['base_value']")[0]
        if table.dates is None or not table.is_dated(climate["value"]):
            return np.full(len(assets), np.nan)
        if day not in self._known:
            scores = Publication(self._scores, self._timing).known_on(day)
            self._known[day] = millions(scores, climate, "value")
        return self._known[day]


#: Ratings this close count as equal, to allow for rounding errors from rescaling.
TIE = 1e-12
CLASSES = np.array(["green", "brown", "unrated"], dtype=object)
_INDEX = re.compile(r"index(?:([+-]\d+(?:\.\d+)?)%)?")
_QUANTILE = re.compile(r"q(\d{1,2}(\.\d+)?|100(\.0+)?)")
_RELATIVE = re.compile(r"worst|median|mean|index|q\d")


class Ratings:
    """The assets' ratings on one date, with the benchmark, the demand and the rating of cash.

    All ratings are on [0, 1]. An unrated asset gets `unrated_score`, or else the benchmark. With no
    score column, every asset gets the benchmark. Quantiles and ranks are taken over the assets that
    are `peers`, or over the whole score table if `peers` is None.

    `raters` are the further providers' ratings. Three masks take every provider into account:
    `brown` marks the assets that are brown for any provider, `covered` those that all providers
    rate, and `counted` those that have a rating from each, if only through `unrated_score`.

    An asset that is not a company, such as a government's bond, is `like_cash` if it has no score.
    It has the rating of cash, and lacks no data.
    """

    def __init__(
        self,
        scores: AssetScores,
        mandate: Mandate,
        day: dt.date | None,
        index: Index | None,
        peers: Mask | None,
        rater: str = "",
        is_company: Mask | bool = True,
    ) -> None:
        self.scores, self.table, self.rows, self.day = scores, scores.table, scores.rows, day
        self.given, self.rater = scores.values, rater
        self.rated: Mask = ~np.isnan(self.given)
        self.like_cash: Mask = ~(self.rated | is_company)
        self.cash = np.nan
        self.index, self.peers, self.buffer = index, peers, mandate.demand_buffer
        #: The levels, such as the demand, that are set from the "index" or from the "peers".
        self.follows: dict[str, str] = {}
        self._fit(scores.table_values() if peers is None else self.given[peers])
        self.benchmark = self.level("benchmark", mandate.benchmark)
        if self.like_cash.any():  # a demand that follows the index needs it
            self.cash = self.level("cash_score", mandate.cash_score)
        #: NaN if there is no demand.
        self.demand = np.nan if mandate.demand is False else self.level("demand", mandate.demand)
        if isinstance(mandate.benchmark, Default) and self.demand < self.benchmark - TIE:
            self.benchmark = max(self.demand, 0.0)
            self.follows["benchmark"] = self.follows.get("demand", "")
        self.cash = self.level("cash_score", mandate.cash_score)
        ratings = self._own_ratings()
        self.counted = self.covered = self.rated | self.like_cash
        if not self.table.has_score:
            self.counted = self.covered = np.ones(len(ratings), dtype=bool)
        elif mandate.unrated_score is not None:
            unrated = self.level("unrated_score", mandate.unrated_score)
            ratings = np.where(self.covered, ratings, unrated)
            self.counted = np.ones(len(ratings), dtype=bool)
        #: The assets that this provider rates, or that `unrated_score` gives a rating.
        self.has_value = self.counted
        differs = np.abs(ratings - self.benchmark) > TIE
        self.values: Floats = np.where(differs, ratings, self.benchmark)
        self._above_cash = self.values - self.cash
        self.brown: Mask = self.values < self.benchmark
        self.brown_cash = self.cash < self.benchmark - TIE
        self.raters: list[Ratings] = []
        for column, terms in (mandate.raters or {}).items():
            with about(f"raters[{column!r}]"):
                own = Mandate(**{"unrated_score": self._for_raters(mandate, terms), **terms})
                self._add(Ratings(scores.by(column), own, day, index, peers, column, is_company))

    def _own_ratings(self) -> Floats:
        return np.where(self.like_cash, self.cash, self.scale.rating(self.given))

    @property
    def own_cover(self) -> Mask:
        """The assets that lack no score from this provider."""
        return self.rated | self.like_cash

    def _fit(self, peers: Floats) -> None:
        peers = peers[~np.isnan(peers)]
        if not len(peers) and self.table.has_score:
            if not self.scores.known.all():
                raise InputError(
                    f"No score is known on {self.day}. Check as_of, the scores' dates, score_lag "
                    "and max_score_age."
                )
            raise InputError("None of the assets has a score. Check column=, and the tickers.")
        self.scale = self.table.scale.fitted(peers)
        self._peers: Floats = self.scale.rating(peers) if len(peers) else np.array([0.5])

    def _for_raters(self, mandate: Mandate, terms: Mapping[str, Any]) -> Any:
        """The mandate's `unrated_score`, in a form that applies to a further provider.

        A score on the main provider's scale means nothing on another, so it becomes a quantile.
        """
        value = value_on(mandate.unrated_score, self.day, "unrated_score")
        if value is None or "unrated_score" in terms or _RELATIVE.match(str(value).strip().lower()):
            return value
        if not self.table.has_score:
            raise InputError(
                f"unrated_score={value!r} is on no provider's scale. Give 'worst' or a quantile "
                "such as 'q25', or give each rater an 'unrated_score' of its own."
            )
        ranks = np.linspace(0, 100, len(self._peers))
        return f"q{np.interp(self.level('unrated_score', value), np.sort(self._peers), ranks):.10f}"

    def _add(self, rater: Ratings) -> None:
        self.raters.append(rater)
        self.brown, self.brown_cash = self.brown | rater.brown, self.brown_cash or rater.brown_cash
        self.covered, self.counted = self.covered & rater.own_cover, self.counted & rater.counted

    @property
    def providers(self) -> list[Ratings]:
        """The ratings of each provider: the main one if there is a score column, and the raters."""
        return [self, *self.raters] if self.table.has_score else self.raters

    @property
    def on_offer(self) -> Mask:
        """The assets that trade and that have a rating, if only through `unrated_score`."""
        return self.counted if self.peers is None else self.counted & self.peers

    @property
    def best(self) -> float:
        return float(self.values[self.on_offer].max(initial=self.cash))

    @property
    def name(self) -> str:
        """The provider's column."""
        return self.rater or str(self.table.name)

    @property
    def peer_note(self) -> str:
        """A note if the assets among which a median or a quantile is taken leave out others."""
        if self.peers is None:
            is_whole = bool(self.table.rated[self.scores.known].all() and self.rated.all())
        else:
            is_whole = bool(self.peers.all() and self.rated.all()) and not self.scores.lists_others
        having = "a score" if self.peers is None else "a score and returns"
        note = f"the limit is set among the {len(self._peers):,} assets with {having}"
        return "" if is_whole else note

    @property
    def dates(self) -> Dates:
        """For scores that have dates, that of each asset's score; NaT where it has none."""
        dates = cast(Dates, self.table.dates)[self.rows]
        if self.table.blend is not None:  # it is as old as its oldest part
            parts = (
                x for x in names_in(self.table.formula)[1:] if has_column(self.table.columns, x)
            )
            dates = np.fmin.reduce([self.scores.dates_of_figures(each) for each in parts])
        return np.where(self.rated, dates, np.datetime64("NaT", "D"))

    def aim(self, demand: float, sign: int = 1) -> float:
        """The rating `demand_buffer` points greener than a demand, or browner if `sign` is -1."""
        if not self.buffer:
            return demand
        score = self.scale.score(demand) + sign * self.scale.direction * self.buffer
        return float(self.scale.rating(score))

    def of_index(self, key: str = "The index's rating") -> float:
        if self.index is None:
            raise needs_index(key)
        return self.index.average(self._own_ratings(), "a score")

    def in_units(self, rating: float) -> float:
        """A rating in the user's units, rounded to remove the floating-point error of rescaling."""
        return float(f"{self.scale.score(rating):.14g}")

    def points_per_rating(self, rating: float, step: float = 1e-6) -> float:
        """The points of score per unit of rating, measured just below `rating`."""
        return abs(float(self.scale.score(rating) - self.scale.score(rating - step))) / step

    def level(self, key: str, value: Any, peers: Floats | None = None) -> float:
        """The rating that a keyword's value stands for. A value of None gives the benchmark."""
        if value is None:
            return self.benchmark
        value = value_on(value, self.day, key)
        score = as_float(value)
        if score is None:
            return self._named_level(key, value, self._peers if peers is None else peers)
        if self.scale.ranked and 0 <= score <= 1 and self._has_no_fractions():
            return score  # no score lies between 0 and 1, so the value is a rank
        rating = float(self.scale.rating(score))
        if not -TIE <= rating <= 1 + TIE and key != "demand" and not self.scale.ranked:
            hint = SCALE_HELP if self.scale is UNIT else "Give it in the scores' own units."
            raise InputError(f"{key}={score:g} lies outside the scale {self.scale.name}. {hint}")
        if self.scale.ranked and not -0.25 <= rating <= 1.25:
            raise InputError(
                f"{key}={score:g} is far from every score. Give it in the scores' own units, "
                "or as a rank in the form 'q75'."
            )
        return rating

    def _has_no_fractions(self) -> bool:
        return self.table.shown is not None or bool(np.nanmin(self.table.values) > 1)

    def _named_level(self, key: str, value: str, peers: Floats) -> float:
        name = value.strip().lower()
        if beyond := _INDEX.fullmatch(name.replace(" ", "")):
            self.follows[key] = "index"
            own = self.scale.score(self.of_index(f"{key}={value!r}"))
            margin = self.scale.direction * abs(own) * float(beyond[1] or 0) / 100
            return float(self.scale.rating(own + margin))
        if name == "worst" and key == "unrated_score":
            return float(peers.min())
        if name == "mean":
            self.follows[key] = "peers"
            return float(peers.mean())
        if quantile := _QUANTILE.fullmatch("q50" if name == "median" else name):
            self.follows[key] = "peers"
            ordered = np.sort(peers)
            position = float(quantile[1]) / 100 * (len(ordered) - 1)
            return float(np.interp(position, np.arange(len(ordered)), ordered))
        # With numeric scores, a grade such as "BBB" means the worst score of its band, so that the
        # whole band qualifies. For `cash_score` it means the middle of the band.
        edge = self.table.shown is None and key != "cash_score"
        score = self.table.lettered.grade_score(value, self.scale.least_within if edge else 0.5)
        if score is None:
            grades = self.scale.grades
            a_grade = f"a grade from {grades[0]} to {grades[-1]}, " if grades else ""
            raise InputError(
                f"{key}={value!r} is not understood. Give a score, {a_grade}'median', 'mean', a "
                "quantile such as 'q75', 'index' or 'index+10%'."
            )
        return float(self.scale.rating(score))

    def of_portfolio(self, weights: Floats) -> float:
        """The portfolio's rating as in the paper: cash and all positions, shorts negative."""
        return self.cash + float(weights @ self._above_cash)

    def of_long_holdings(self, weights: Floats) -> float:
        """The weighted average rating of the long positions; the rating of cash if there are none.

        Unlike the portfolio's rating, it cannot be raised by short sales or by borrowing.
        """
        long = np.maximum(weights, 0.0)
        return float(long @ self.values / total) if (total := long.sum()) else self.cash

    def of_rated_longs(self, weights: Floats) -> float:
        """The average rating of the rated long positions, which is how providers rate a fund."""
        rated = np.maximum(weights, 0.0) * self.rated
        return self.of_long_holdings(rated) if rated.any() else np.nan

    def coverage(self, weights: Floats) -> float:
        """The share of the long positions that every provider rates."""
        long = np.maximum(weights, 0.0) * ~(self.like_cash & self.covered)
        return float(1 - long[~self.covered].sum() / long.sum()) if long.any() else 1.0

    def rated_share(self, weights: Floats) -> float:
        """The share of the gross positions that have a score; NaN without a score column."""
        if not self.table.has_score:
            return np.nan
        rated, unrated = (np.abs(weights[which]).sum() for which in (self.rated, ~self.own_cover))
        return float(rated / (rated + unrated)) if unrated else 1.0

    def figures(self, weights: Floats) -> dict[str, float]:
        """A portfolio's ratings in the user's units, and its exposure."""
        brown_shorts = weights[self.brown & (weights < 0)]
        figures = {}
        for each in (self, *self.raters):
            whose = f"[{each.rater}]" if each.rater else ""
            figures[f"rating{whose}"] = each.in_units(each.of_portfolio(weights))
            figures[f"long_rating{whose}"] = each.in_units(each.of_long_holdings(weights))
        return figures | {
            **_sizes(weights),
            "brown_shorts": len(brown_shorts),
            "brown_short_weight": abs(float(brown_shorts.sum())),
        }

    def sources(self, weights: Floats) -> dict[str, float]:
        """Split the gap between the long holdings' rating and the portfolio's into its causes.

        The causes are leverage, green shorts and brown shorts, each in points of score.
        """
        credit = np.minimum(weights, 0.0) * (self.values - self.benchmark)
        rating = self.of_portfolio(weights)
        without_shorts = rating - credit.sum()
        without_brown_shorts = rating - credit[self.brown].sum()
        steps = (self.of_long_holdings(weights), without_shorts, without_brown_shorts, rating)
        scores = [float(self.scale.score(step)) for step in steps]
        changes = [round(after - before, 12) + 0.0 for before, after in pairwise(scores)]
        causes = ("from_leverage", "from_green_shorts", "from_brown_shorts")
        return dict(zip(causes, changes, strict=True))

    def shown_scores(self) -> Any:
        """The scores as the user gave them: numbers, or grades."""
        if self.table.shown is None:
            return self.given
        return np.where(self.rated, self.table.shown[self.rows], None)

    def classes(self) -> Positions:
        """Each asset's class, as a position in CLASSES.

        An asset that one provider rates as brown is brown, even if another does not rate it.
        """
        brown = np.zeros(len(self.values), dtype=bool)
        for each in self.providers:
            brown |= each.rated & (each.values < each.benchmark)
        is_rated = self.covered & ~self.like_cash & bool(self.providers)
        return np.where(brown, 1, np.where(is_rated, 0, 2))

    def adjusted(self) -> Floats:
        return np.where(self.counted & self.table.has_score, self.values - self.benchmark, np.nan)


class FundRatings(Ratings):
    """The ratings of assets among which are funds. A fund has the rating of what it holds.

    A portfolio's figures are those of its exposure to the `companies`.
    """

    def __init__(
        self, companies: Ratings, scores: AssetScores, peers: Mask | None, contents: Contents
    ) -> None:
        vars(self).update(vars(companies))
        self.companies, self._contents, count = companies, contents, contents.count
        self.scores, self.rows, self.peers = scores, scores.rows, peers
        is_fund, sizes = contents.is_fund, contents.by_asset(~companies.like_cash, gross=True)

        def mostly(mask: Mask) -> Mask:
            lacking = contents.by_asset(~mask, gross=True)
            return np.where(is_fund, lacking <= MOST_LACKING * sizes, mask[:count])

        self._above_cash = contents.by_asset(companies._above_cash)
        values = self.cash + self._above_cash
        values[np.abs(values - self.benchmark) <= TIE] = self.benchmark
        self.values = np.where(is_fund, values, companies.values[:count])
        self.rated, self.like_cash = contents.by_asset(companies.rated, gross=True) > 0, sizes == 0
        of_funds = np.where(self.rated, self.scale.score(self.values), np.nan)
        self.given = np.where(is_fund, of_funds, companies.given[:count])
        self.counted, self.covered = mostly(companies.counted), mostly(companies.covered)
        self.has_value = mostly(companies.has_value)
        self.raters = [FundRatings(each, scores, peers, contents) for each in companies.raters]
        self.brown = np.any([x.values < x.benchmark for x in (self, *self.raters)], axis=0)

    @property
    def dates(self) -> Dates:
        return self.companies.dates[: self._contents.count]

    def of_index(self, key: str = "The index's rating") -> float:
        return self.companies.of_index(key)

    def of_long_holdings(self, weights: Floats) -> float:
        return self.companies.of_long_holdings(self._contents.exposure(weights))

    def of_rated_longs(self, weights: Floats) -> float:
        return self.companies.of_rated_longs(self._contents.exposure(weights))

    def coverage(self, weights: Floats) -> float:
        return self.companies.coverage(self._contents.exposure(weights))

    def rated_share(self, weights: Floats) -> float:
        return self.companies.rated_share(self._contents.exposure(weights))

    def sources(self, weights: Floats) -> dict[str, float]:
        return self.companies.sources(self._contents.exposure(weights))

    def figures(self, weights: Floats) -> dict[str, float]:
        return self.companies.figures(self._contents.exposure(weights)) | _sizes(weights)

    def shown_scores(self) -> Any:
        if self.table.shown is None:
            return self.given
        grades = self.companies.shown_scores()[: self._contents.count]
        for at in self._contents.places[self.rated[self._contents.places]].tolist():
            grades[at] = self.scale.band(self.given[at])
        return grades


def _sizes(weights: Floats) -> dict[str, float]:
    gross, held = float(np.abs(weights).sum()), int(np.count_nonzero(weights))
    return {"gross": gross, "net": float(weights.sum()), "held": held}


def fraction_notices(table: ScoreTable, mandate: Mandate) -> Iterator[Notice]:
    """A warning for each level that lies between 0 and 1, while hardly any score does."""
    providers: list[tuple[str, ScoreTable, Mapping[str, Any]]] = [("", table, vars(mandate))]
    providers += [
        (f"raters[{name!r}]: ", table.raters[name], terms)
        for name, terms in (mandate.raters or {}).items()
    ]
    for whose, own, terms in providers:
        top = max(own.scale.worst, own.scale.best)
        if top < 4 or own.scale.ranked or not own.has_score:
            continue
        scores = own.values[own.rated]
        if 10 * np.count_nonzero(scores <= 1) > len(scores):
            continue
        for key in SCORE_FIELDS:
            given = terms.get(key)
            levels = given.values() if isinstance(given, dict) else [given]
            if level := next((x for x in levels if isinstance(x, float) and 0 < x < 1), None):
                cause = (
                    f"{whose}{key}={level:g} looks like a fraction, but the scores run from "
                    f"{scores.min():g} to {scores.max():g}."
                )
                cure = f"Give it in the scores' own units, or as a rank: 'q{100 * level:g}'."
                yield Notice(Figure.RATING, cause, cure)
