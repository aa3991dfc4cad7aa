"""The tables that explain weights or a screen: by asset, by rule, by provider and by factor."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._assessment.verdicts import Verdict, worst_of
from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.frames import frame_of, mark_weights
from greenfolio._base.messages import Figure, InputError, Progress, give, warn
from greenfolio._base.text import CASH, group_key
from greenfolio._engine.decision import Decision
from greenfolio._inputs.matching import BY_TICKER
from greenfolio._inputs.ratings import CLASSES, TIE, FundRatings, Ratings
from greenfolio._inputs.scores import AssetScores
from greenfolio._inputs.shapes import day_of
from greenfolio._mandate.checks import Default
from greenfolio._mandate.mandate import Mandate, metric_columns, needs_holdings
from greenfolio._mandate.objectives import Goal
from greenfolio._rules.green import Demand
from greenfolio._rules.rule import ON_LIMIT, AverageRow, Rule
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.easing import shadow_price
from greenfolio._solver.problem import (
    Bound,
    Constraint,
    Convex,
    LargeIssuers,
    Names,
    Row,
    Sizes,
    Solution,
)
from greenfolio._solver.search import one_more_name
from greenfolio._timeline import Snapshot

# The table that explains a solution, with a row per asset.


_CASH, _COLUMNS = pd.Index([CASH]), pd.Index(["weight", "score", "adjusted", "class", "note"])


def asset_table(decision: Decision, solution: Solution) -> pd.DataFrame:
    snapshot, weights, risk = decision.snapshot, solution.weights, {}
    if snapshot.lacks_covariance:
        risk = {} if snapshot.index is None else _index_columns(weights, snapshot.index.weights)
    elif snapshot.replica() or snapshot.index or not decision.objective.in_paper:
        risk = _risk_columns(decision, weights)
    return _table(decision.rulebook, weights, _notes(decision, solution), risk)


def given_table(rulebook: Rulebook, weights: Floats) -> pd.DataFrame:
    """The table of weights that were not solved for, and so have no notes."""
    notes, index = np.full(len(weights) + 1, "", dtype=object), rulebook.snapshot.index_weights
    return _table(rulebook, weights, notes, {} if index is None else _index_columns(weights, index))


def _table(rulebook: Rulebook, weights: Floats, notes: Any, more: dict[str, Any]) -> pd.DataFrame:
    columns, header = [*rated_columns(rulebook.ratings, weights).values(), notes], _COLUMNS
    index = rulebook.assets.index.append(_CASH)
    index.name = "ticker"
    if more := more | further_columns(rulebook):
        columns, header = [*columns, *more.values()], pd.Index([*header, *more])
    table = frame_of(columns, header, index)
    mark_weights(table, columns[0], whole_universe=True)
    return table


def rated_columns(ratings: Ratings, weights: Floats) -> dict[str, Any]:
    """The columns that every table of positions has, with cash as their last entry."""
    figures, cash = np.empty((3, len(weights) + 1)), 1 - weights.sum()
    figures[:, :-1] = weights, ratings.given, ratings.adjusted()
    cash_score = ratings.in_units(ratings.cash)
    cash_adjusted = ratings.cash - ratings.benchmark if ratings.table.has_score else np.nan
    figures[:, -1] = cash if abs(cash) > 1e-11 else 0.0, cash_score, cash_adjusted
    scores = figures[1]
    if ratings.table.shown is not None:
        scores = np.array([*ratings.shown_scores(), ratings.scale.band(cash_score)], dtype=object)
    classes = np.concatenate([ratings.classes(), [ratings.brown_cash if ratings.providers else 2]])
    return {
        "weight": figures[0],
        "score": scores,
        "adjusted": figures[2],
        "class": CLASSES[classes],
    }


def further_columns(rulebook: Rulebook) -> dict[str, Any]:
    """What `raters` and `climate` add to a table of positions."""
    columns = provider_columns(rulebook.ratings, with_cash=True)
    for name, figures in _carbon_columns(rulebook).items():
        columns[name] = np.append(figures, False if figures.dtype == bool else np.nan)
    return columns


def _carbon_columns(rulebook: Rulebook) -> dict[str, Any]:
    if (climate := rulebook.climate) is None:
        return {}
    columns: dict[str, Any] = {"intensity": rulebook.contents.mean_by_asset(climate.intensity)}
    if "estimate" in climate.terms:
        columns["estimated"] = rulebook.contents.by_asset(climate.emissions.estimated, True) > 0
    return columns


def _risk_columns(decision: Decision, x: Floats) -> dict[str, Floats]:
    """Return each position's share of the risk and, with an index, the columns relative to it.

    The last entry is cash, which takes the remainder of the index weight and of the active weight,
    and has no risk.
    """

    def shares(weights: Floats) -> Floats:
        parts = weights * decision.moments.covariance.dot(weights)
        total = parts.sum()
        return np.append(parts / total + 0.0, 0.0) if total > 1e-20 else np.zeros(len(x) + 1)

    index = decision.snapshot.tracked
    if index is None:
        return {"risk_share": shares(x)}
    return _index_columns(x, index) | {"risk_share": shares(x), "tracking_share": shares(x - index)}


def _index_columns(x: Floats, index: Floats) -> dict[str, Floats]:
    return {
        "index_weight": np.append(index, round(1 - index.sum(), 11) + 0.0),
        "active_weight": np.append(x - index, round((index - x).sum(), 11) + 0.0),
    }


def _notes(decision: Decision, solution: Solution) -> Any:
    """Return a note per asset that explains its weight, and an empty note for cash.

    Where several reasons apply, the one that is assigned last is kept.
    """
    x = solution.weights
    wanted = bool(solution.choice) and np.maximum(solution.rise, solution.fall) > 0
    notes = np.empty(len(x) + 1, dtype=object)
    notes[:] = ""
    of_assets = notes[:-1]
    if not solution.is_optimal:
        of_assets[x != 0] = "held: the mandate could not be met"
        return notes
    idle, pairs = decision.goal.idle, list(decision.pairs)[::-1]
    of_assets[x == 0] = next((rule.zero_note for rule in decision.rules if rule.zero_note), idle)
    for rule, constraint in pairs:
        if isinstance(constraint, (Names, Sizes)):
            of_assets[(x == 0) & wanted] = rule.note
        if isinstance(constraint, Sizes):
            of_assets[np.abs(x) == rule.limit] = f"at {rule.keyword}"
        if isinstance(constraint, LargeIssuers):
            of_assets[constraint.counted & (np.abs(x) == constraint.size)] = rule.note
    if needs_holdings(decision.mandate):
        of_assets[x == decision.rulebook.fund.holdings] = "unchanged: not worth the turnover"
    for rule, constraint in pairs:
        if isinstance(constraint, Bound):
            of_assets[_on_bound(constraint, solution)] = rule.note
    return notes


def _on_bound(bound: Bound, solution: Solution) -> Mask:
    x = solution.weights
    if bound.upper is not None:
        return np.asarray((x == bound.upper) | (bound.lower is not None and x == bound.lower))
    # A weight of 0 that would gain from rising is not held back by its floor.
    would_rise = bool(solution.choice) and (solution.rise > 0) & (x == 0)
    return np.asarray((x == bound.lower) & np.logical_not(would_rise))


def matched_columns(scores: AssetScores) -> dict[str, list[Any]]:
    """How each asset was matched, and to which entry of the score table."""
    rows, tickers = scores.rows.tolist(), scores.table.tickers
    return {
        "matched_by": list(scores.how),
        "matched_to": [None if row < 0 else tickers[row] for row in rows],
    }


# The companies behind the positions.


def look_through_table(rulebook: Rulebook, weights: Floats) -> pd.DataFrame:
    """A row for each company that is held, or that is in a fund among the assets."""
    contents, snapshot = rulebook.contents, rulebook.snapshot.companies
    direct, exposure = contents.direct(weights), contents.exposure(weights)
    columns = {"direct": direct, "indirect": exposure - direct, "weight": exposure}
    table = pd.DataFrame(columns, snapshot.assets.index.rename("ticker"))
    return pd.DataFrame(table[(direct != 0) | contents.reach(contents.is_fund)] + 0.0)


def banned_companies(rulebook: Rulebook) -> Mask:
    bars = [ban.bar.assets for ban in rulebook.bans if ban.sees_companies]
    return np.asarray(np.any([rulebook.companies.ones < 0, *bars], axis=0))


def banned_exposure(rulebook: Rulebook, weights: Floats) -> pd.DataFrame:
    """A row for each banned company and each position through which it is held."""
    contents, labels, rows = rulebook.contents, rulebook.companies.assets.labels, []
    held = {"directly": contents.direct(weights)}
    held |= {
        labels[at]: weights[at] * x for at, x in zip(contents.places, contents.net, strict=True)
    }
    for ban in (each for each in rulebook.bans if each.sees_companies):
        for through, own in held.items():
            banned = np.flatnonzero(ban.bar.assets & (own != 0)).tolist()
            rows += [(labels[at], ban.words, through, own[at]) for at in banned]
    table = pd.DataFrame(rows, columns=["ticker", "rule", "through", "weight"]).set_index("ticker")
    return table.sort_values("weight", key=abs, ascending=False, kind="stable")


# Class assets as green, brown or unrated, from their scores alone.


def screen_table(snapshot: Snapshot, mandate: Mandate, by: str | None) -> pd.DataFrame:
    scores, assets, source = snapshot.scores, snapshot.assets, snapshot.scores.table
    rulebook = Rulebook(
        snapshot, replace(mandate, demand=_demand_in(snapshot, mandate), cash_score=None)
    )
    mandate = replace(rulebook.mandate, demand=None)
    ratings, bars = rulebook.ratings, [*rulebook.lacking, *map(rulebook.bar_of, rulebook.bans)]
    groups = _groups(ratings, by, mandate)
    give(rulebook.screening_notices)
    benchmarks = _benchmarks(ratings, groups, mandate)
    adjusted = _adjusted(ratings, benchmarks)
    table = pd.DataFrame({"score": ratings.shown_scores()}, assets.index.rename("ticker"))
    if by is not None:
        table.insert(0, by, ratings.scores.cells(by, "by"))
    table["benchmark"] = [ratings.in_units(benchmark) for benchmark in benchmarks]
    table["adjusted"], table["class"] = adjusted, _classes(adjusted)
    ranks = pd.Series(np.where(ratings.rated, ratings.values, np.nan)).groupby(groups)
    table["percentile"] = (100 * (ranks.rank() - 0.5) / ranks.transform("count")).to_numpy()
    if ratings.scale.grades or ratings.scale.bands:
        table["band"] = [ratings.scale.band(score) for score in ratings.given]
    table["barred"] = [
        "; ".join(bar.reason for bar in bars if bar.assets[i]) for i in range(len(assets))
    ]
    if ratings.raters:
        table = _with_providers(table, ratings, by)
    table = table.assign(**_carbon_columns(rulebook), **_fund_columns(rulebook))
    if ratings.like_cash.any():
        table.attrs["like_cash"] = assets.labels_of(ratings.like_cash)
    if not {BY_TICKER, "none"}.issuperset(scores.how):
        table = table.assign(**matched_columns(scores))
    if source.dates is not None and not np.isnat(source.dates[source.rated]).all():
        table = table.assign(**_changes(ratings, groups, mandate, adjusted))
    return table


def _fund_columns(rulebook: Rulebook) -> dict[str, Floats]:
    """For each fund that is looked through, its figures on the companies in it."""
    if not (contents := rulebook.contents):
        return {}
    companies, banned = rulebook.companies, banned_companies(rulebook)
    long = np.maximum(contents.net, 0.0)
    figures = {
        "coverage": [companies.ratings.rated_share(each) for each in contents.net],
        "brown_weight": long @ (companies.ratings.classes() == 1),
        "banned_weight": contents.gross @ banned,
    }
    for column, keyword in metric_columns(rulebook.mandate).items():
        means = contents.mean_by_asset(companies.snapshot.scores.numbers(column, keyword))
        figures.setdefault(column, means[contents.places])
    columns = {name: np.full(contents.count, np.nan) for name in figures}
    for name, own in figures.items():
        columns[name][contents.places] = own
    return columns


def _demand_in(snapshot: Snapshot, mandate: Mandate) -> Any:
    """The demand, if it may move the benchmark down and can be read without further data."""
    lacks_index = snapshot.index is None and "index" in str(mandate.demand).lower()
    starts_later = isinstance(mandate.demand, dict) and min(mandate.demand) > (
        snapshot.day or date.max
    )
    may_move = isinstance(mandate.benchmark, Default)
    return mandate.demand if may_move and not (lacks_index or starts_later) else None


def _with_providers(table: pd.DataFrame, ratings: Ratings, by: str | None) -> pd.DataFrame:
    """Add each provider's columns and the rank correlations to the screen.

    Without `by`, `class` becomes the providers' combined class. With `by`, it stays the class that
    the main score gives within each group.
    """
    table = table.assign(**provider_columns(ratings))
    if by is None:
        table["class"] = CLASSES[ratings.classes()]
    # A frame in attrs would break pandas' concat, which compares them.
    table.attrs["rank_correlations"] = rank_correlations(ratings).to_dict()
    return table


def _groups(ratings: Ratings, by: str | None, mandate: Mandate) -> Positions:
    if by is None:
        return np.zeros(len(ratings.rows), dtype=np.intp)
    if str(mandate.benchmark).lower()[:1] not in ("m", "q"):
        raise InputError(
            f"by={by!r} needs a relative benchmark: 'median', 'mean' or one like 'q75'."
        )
    keys = np.array([group_key(cell) for cell in ratings.scores.cells(by, "by")], dtype=object)
    if count := np.count_nonzero((keys == "") & ratings.rated):
        cause = f"{count} rated assets have no {by}, and are compared with each other."
        warn(cause, figure=Figure.RATING)
    return np.asarray(pd.factorize(keys)[0])


def _benchmarks(ratings: Ratings, groups: Positions, mandate: Mandate) -> Floats:
    benchmarks = np.full(len(groups), ratings.benchmark)
    for group in np.unique(groups[ratings.rated]) if groups.any() else ():
        members = groups == group
        peers = ratings.values[members & ratings.rated]
        benchmarks[members] = ratings.level("benchmark", mandate.benchmark, peers)
    return benchmarks


def _adjusted(ratings: Ratings, benchmarks: Floats) -> Floats:
    adjusted = np.where(ratings.rated, ratings.values - benchmarks, np.nan)
    return np.where(np.abs(adjusted) <= TIE, 0.0, adjusted)


def _classes(adjusted: Floats) -> Any:
    return np.where(np.isnan(adjusted), "unrated", np.where(adjusted < 0, "brown", "green"))


def _changes(
    ratings: Ratings, groups: Positions, mandate: Mandate, adjusted: Floats
) -> dict[str, Any]:
    """Compare with the screen as it stood on the scores' previous date."""
    known, dates = ratings.table.rated & ratings.scores.known, np.asarray(ratings.table.dates)
    has_row = ratings.rated & (ratings.rows >= 0)
    columns = {"date": np.where(has_row, dates[ratings.rows], np.datetime64("NaT", "D"))}
    days = np.unique(dates[known & ~np.isnat(dates)])
    earlier = ratings.scores.only((dates <= days[-2]) & known) if len(days) > 1 else None
    if (
        earlier is None
        or isinstance(ratings, FundRatings)
        or np.isnan(earlier.values[ratings.peers]).all()
    ):
        return columns
    main_score = replace(mandate, raters=None)
    before = Ratings(earlier, main_score, day_of(days[-2]), ratings.index, ratings.peers)
    was, now = _classes(_adjusted(before, _benchmarks(before, groups, mandate))), _classes(adjusted)
    crossed = [
        f"{old} to {new}" if {old, new} == {"green", "brown"} else ""
        for old, new in zip(was, now, strict=True)
    ]
    return {**columns, "previous_score": before.shown_scores(), "crossed": crossed}


# A row per rule that the solver kept: where the portfolio stands, and what easing it is worth.


_RULE_COLUMNS = {"limit": float, "value": float, "binding": bool, "shadow_price": float}


def rule_table(decision: Decision, solution: Solution, verdicts: Sequence[Verdict]) -> pd.DataFrame:
    with Progress("Pricing the rules"):
        prices = shadow_prices(decision, solution)
    rows, kept = {}, {rule.name for rule in decision.rules}
    for rule, _, limit, value, *_ in verdicts:
        if rule.name in kept:
            price = prices.get(rule.name, 0.0)
            binds = price > 0 if rule.is_always_tight else rule.name in prices
            rows[rule.name] = (limit, value, binds, price)
    if (buffered := _buffered_demand(decision.rulebook)) is not None:
        demand, rating, binds, price = rows[buffered.name]
        margin = buffered.sense * (demand - rating)
        rows["demand_buffer"] = (buffered.ratings.buffer, margin, binds, price)
    names = pd.Index(list(rows), name="rule")
    return pd.DataFrame(list(rows.values()), names, list(_RULE_COLUMNS)).astype(_RULE_COLUMNS)


def shadow_prices(
    decision: Decision, solution: Solution, wanted: Callable[[Rule], bool] = lambda _: True
) -> dict[str, float]:
    """The price of each binding rule that is `wanted`. Each takes one more solve."""
    binding = [
        at
        for at, (rule, each) in enumerate(decision.pairs)
        if rule.is_reported and wanted(rule) and _binds(each, solution.weights)
    ]
    together: dict[Any, list[int]] = defaultdict(list)
    for at in binding:
        together[decision.rules[at].priced_with].append(at)
    # Rules that are eased together share one price. It is shown on the first of them that binds,
    # and the others show 0.
    prices = dict.fromkeys((decision.rules[at].name for at in binding), 0.0)
    for positions in together.values():
        prices[decision.rules[positions[0]].name] = _price(decision, solution, positions)
    return prices


def rules_by_row(rulebook: Rulebook) -> dict[str, Rule]:
    """Map each row of the rule table to the rule that supplies its unit and wording."""
    rules = {rule.name: rule for rule in rulebook.rules}
    buffered = _buffered_demand(rulebook)
    return rules if buffered is None else rules | {"demand_buffer": buffered}


def _buffered_demand(rulebook: Rulebook) -> Demand | None:
    return rulebook.main_demand if rulebook.ratings.buffer else None


def _binds(constraint: Constraint, weights: Floats) -> bool:
    """Whether the solver's constraint is at its limit.

    Where the constraint is a conservative approximation of a rule, it binds and has a shadow price
    before the rule's true figure reaches the limit.
    """
    overshoot = constraint.overshoot(weights)
    if isinstance(constraint, Row):
        return constraint.equal or overshoot >= -ON_LIMIT * max(1.0, abs(constraint.limit))
    return overshoot >= -ON_LIMIT


def _price(decision: Decision, solution: Solution, positions: list[int]) -> float:
    if not solution.is_optimal:
        return np.nan
    rule, first = decision.rules[positions[0]], decision.problem.constraints[positions[0]]
    problem = decision.problem.under([*decision.problem.constraints, *solution.choice])
    if not isinstance(first, Convex):
        if not solution.choice:
            return 0.0
        if isinstance(first, Names):
            gain = one_more_name(decision.problem, solution)
            return decision.in_goal_units(gain, solution.weights)
        # These are the positions at which Limits.constraints puts the constraint on minimum
        # position sizes, and the one on the total weight of large issuers.
        offset = 1 if isinstance(first, Sizes) else len(solution.choice) - 1
        positions = [len(decision.rules) + offset]
    rates = {at: rule.scale * _held(problem.constraints[at], solution.weights) for at in positions}
    price = shadow_price(problem, solution, rates)
    if not (worth := decision.goal_per_objective(solution.weights)):
        return 0.0
    price *= worth
    for limit in decision.rulebook.volatility_limits:
        if limit is rule and decision.held_out is not None:
            in_sample = decision.risk_limits.get(limit.keyword, 0.0)
            price *= in_sample / (decision.held_out[limit.figure] or 1.0)
    return price


def _held(constraint: Constraint, weights: Floats) -> float:
    return constraint.held(weights) if isinstance(constraint, AverageRow) else 1.0


def price_in_words(rule: Rule, price: float, goal: Goal) -> str:
    step, start = rule.small_step("saves" if goal.is_risk else "gains")
    return f"{start} {goal.amount(step * price)}"


# Several providers side by side: their verdicts, and how far they agree.


def provider_table(
    rulebook: Rulebook, weights: Floats, verdicts: Sequence[Verdict]
) -> pd.DataFrame:
    """A row per provider with the portfolio's figures and verdict, in that provider's units."""
    rows, weights = {}, rulebook.contents.exposure(weights)
    for each in rulebook.companies.ratings.providers:
        demands = [rule for rule in rulebook.demands if rule.ratings is each]
        own = (found.verdict for found in verdicts if found.rule in demands)
        rows[each.name] = _as_seen_by(each, weights) | {"verdict": worst_of(own)}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="provider"))


def _as_seen_by(ratings: Ratings, weights: Floats) -> dict[str, Any]:
    rating = ratings.of_portfolio(weights)
    brown = ratings.values < ratings.benchmark
    levels = {
        "rating": rating,
        "long_rating": ratings.of_long_holdings(weights),
        "fund_rating": ratings.of_rated_longs(weights),
        "benchmark": ratings.benchmark,
        "demand": ratings.demand,
    }
    return {name: ratings.in_units(level) for name, level in levels.items()} | {
        "coverage": ratings.rated_share(weights),
        "brown_weight": float(np.maximum(weights, 0.0)[brown].sum()),
        "brown_shorts": int(np.count_nonzero(brown & (weights < 0))),
    }


def provider_columns(ratings: Ratings, with_cash: bool = False) -> dict[str, Any]:
    """Each provider's score and class, and whether one calls brown what another calls green."""
    if not ratings.raters:
        return {}
    columns: dict[str, Any] = {}
    verdicts = []
    for each in ratings.providers:
        scores, cash = each.shown_scores(), each.in_units(each.cash)
        classes = np.where(each.rated, each.values < each.benchmark, 2)
        if with_cash:
            scores = np.append(scores, cash if each.table.shown is None else np.nan)
            classes = np.append(classes, each.cash < each.benchmark - TIE)
        columns |= {f"score[{each.name}]": scores, f"class[{each.name}]": CLASSES[classes]}
        verdicts.append(classes)
    green, brown = ((np.array(verdicts) == kind).any(axis=0) for kind in (0, 1))
    return columns | {"disputed": green & brown}


def rank_correlations(ratings: Ratings, assets: Positions | slice = slice(None)) -> pd.DataFrame:
    """Return the Spearman rank correlation of each pair of providers, over the assets both rate.

    Scores are first signed so that higher is greener on every scale.
    """
    scores = {each.name: each.given[assets] * each.scale.direction for each in ratings.providers}
    return pd.DataFrame(scores).corr("spearman", min_periods=3).rename_axis("provider")


# Where a portfolio's risk comes from, under a factor model.


def factor_table(snapshot: Snapshot, weights: Floats) -> pd.DataFrame | None:
    """Return the exposure and share of risk of each factor, or None without a factor model.

    Without an index, the columns that compare with the index are NaN.
    """
    if (factors := snapshot.moments.factors) is None:
        return None
    index = snapshot.replica()
    active = np.nan * weights if index is None else weights - index.weights
    exposure, against_index = weights @ factors.exposures, active @ factors.exposures
    # For an index given by its returns, only its exposure to the "index" factor is known: 1.
    if snapshot.has_index_returns:
        against_index = np.where(np.array(factors.names) == "index", exposure - 1, np.nan)
    columns = {
        "exposure": np.append(exposure, np.nan),
        "active_exposure": np.append(against_index, np.nan),
        "risk_share": _shares(factors.variances(weights), snapshot.risk(weights)),
        "tracking_share": _shares(factors.variances(active), snapshot.tracking_error(weights)),
    }
    return pd.DataFrame(columns, pd.Index([*factors.names, "specific"], name="factor"))


def _shares(parts: Floats, risk: float) -> Floats:
    """Return each factor's share of the variance, followed by the remaining, specific share."""
    if risk < 1e-10:
        return np.zeros(len(parts) + 1)
    return np.append(parts, risk**2 - parts.sum()) / risk**2
