"""The warnings that are due about a decision and its answer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import (
    Companies,
    Figure,
    GreenfolioWarning,
    LeverageWarning,
    Notice,
    merged,
)
from greenfolio._base.text import ticker_key
from greenfolio._inputs.ratings import TIE
from greenfolio._inputs.valuation import Valuation
from greenfolio._mandate.mandate import idle_keywords
from greenfolio._model.decision import Decision
from greenfolio._model.snapshot import FundState, Snapshot

_MOST_GROSS, _MOST_GROSS_IF_AVERSE, _HANDFUL = 3, 10, 20


def companies_of(
    snapshot: Snapshot, valuation: Valuation | None = None, fund: FundState | None = None
) -> Companies:
    """The names of the snapshot's assets, with their sizes in the index and in the fund."""
    keys, index = snapshot.assets.keys, snapshot.index

    def sizes(weights: Floats | Mask | None, strays: Mapping[str, float] = {}) -> dict[str, float]:
        pairs = () if weights is None else zip(keys, weights.tolist(), strict=True)
        return {ticker_key(ticker): abs(x) for ticker, x in (*pairs, *strays.items()) if x}

    named = zip(keys, snapshot.scores.companies(), strict=True)
    return Companies(
        {key: str(name) for key, name in named if name},
        {} if valuation is None else sizes(valuation.weights),
        {} if index is None else sizes(index.weights, index.strays),
        before={} if fund is None else sizes(fund.holdings, fund.strays),
        unvalued={} if valuation is None else sizes(valuation.unvalued),
    )


def data_notices(decision: Decision) -> list[Notice]:
    """The warnings about a decision's data, with the assets that it keeps from being held."""
    rulebook = decision.rulebook
    not_held, named = [], decision.rulebook.frozen.copy()
    if named.any():
        cause = "The positions in {assets} cannot be traded, and stay as they are."
        not_held.append(Notice(Figure.OTHER, cause, "", rulebook.assets.labels_of(named)))
    for bar in rulebook.lacking:  # each asset is named once, for its first lack
        if (fresh := bar.assets & ~named).any():
            not_held.append(bar._replace(assets=fresh).notice(rulebook.assets))
        named |= fresh
    return merged([*not_held, *input_notices(decision), *decision.snapshot.risk_notices()])


def input_notices(decision: Decision) -> Iterator[Notice]:
    """Yield the warnings about a decision's keywords, scores and index."""
    rulebook, mandate = decision.rulebook, decision.mandate
    yield from (*decision.snapshot.notices, *rulebook.notices, *rulebook.penalty[1])
    yield from idle_keywords(mandate, decision.market)
    if isinstance(column := mandate.index_weights, str):
        lacking = np.isnan(decision.snapshot.scores.numbers(column, "index_weights"))
        if labels := rulebook.assets.labels_of(lacking & rulebook.holdable):
            cause = f"{{assets}} have no {column}, and so are not in the index."
            yield Notice(Figure.OTHER, cause, "", labels)
    if mandate.risk_basis == "out-of-sample" and decision.market.has_given_covariance:
        cause = (
            "No dates can be held out of a given covariance, so risk_basis='out-of-sample' bounds "
            "that model's own risk."
        )
        yield Notice(Figure.RISK, cause, "Name an estimator instead.", category=GreenfolioWarning)


def result_notices(decision: Decision, weights: Floats) -> Iterator[Notice]:
    """Yield warnings about surprising weights, such as high leverage or one dominant position."""
    mandate, rulebook = decision.mandate, decision.rulebook
    gross, largest = float(np.abs(weights).sum()), int(np.abs(weights).argmax())
    risk_bounded = bool(rulebook.risk_limits) or decision.goal.is_risk
    if (cause := decision.objective.if_all_cash) and gross < 1e-9:
        cure = "Give fully_invested=True."
        yield Notice(Figure.RISK, cause, cure, (), GreenfolioWarning, "all cash")
    # A higher risk aversion lowers leverage but does not bound it, so the warning stays, with a
    # higher threshold.
    most = _MOST_GROSS_IF_AVERSE if mandate.risk_aversion > 1 else _MOST_GROSS
    if gross > most and not risk_bounded and not rulebook.bounds_leverage:
        cause = f"The optimum is levered: its positions add up to {gross:,.1f} times wealth."
        cure = f"{_advice(decision)}, or bound max_leverage or max_volatility."
        yield Notice(Figure.RISK, cause, cure, (), LeverageWarning, "leverage", gross)
    elif not risk_bounded and mandate.max_weight is None and _is_one_bet(decision, weights):
        cause = f"{weights[largest]:.0%} of wealth is in {rulebook.assets.labels[largest]} alone."
        cure, size = f"{_advice(decision)}, or bound max_volatility.", abs(weights[largest])
        yield Notice(Figure.RISK, cause, cure, (), LeverageWarning, "one bet", size)
    for rule in rulebook.rules:
        yield from rule.cautions(weights)
    yield from _brown_behind_the_rating(decision, weights)


def _is_one_bet(decision: Decision, weights: Floats) -> bool:
    """Whether one asset has over half of both the wealth and the gross exposure.

    This is always False if only a few assets can be held, since a large weight is then expected.
    """
    sizes = np.abs(weights)
    many = np.count_nonzero(decision.rulebook.holdable) > _HANDFUL
    return bool(many and sizes.max() > 0.5 * max(1.0, sizes.sum()))


def _advice(decision: Decision) -> str:
    """A sentence that suggests the limits of an ordinary fund.

    The suggested max_weight is large enough to invest fully in the assets that meet the demand by
    themselves.
    """
    ratings, holdable = decision.ratings, decision.rulebook.holdable
    green = np.count_nonzero(holdable & (ratings.values >= ratings.demand - TIE))
    cap = next(cap for cap in (0.05, 0.1, 0.2, 0.25, 0.5, 1) if cap * green >= 1 or cap == 1)
    return f"For a fund, give long_only=True, fully_invested=True and max_weight={cap:g}"


def _brown_behind_the_rating(decision: Decision, weights: Floats) -> Iterator[Notice]:
    ratings = decision.ratings
    long = ratings.of_long_holdings(weights)
    if long >= ratings.benchmark - 1e-9 or decision.market.method == "unconstrained":
        return
    if ratings.sources(weights)["from_leverage"] * ratings.scale.direction > 0:
        cause = (
            f"The long holdings rate {ratings.in_units(long):.4g}, which is brown against the "
            f"benchmark of {ratings.in_units(ratings.benchmark):.4g}; cash or leverage lifts the "
            "rating to the demand."
        )
        cure = "For holdings that meet it by themselves, give strict_demand=True."
        size = ratings.benchmark - long
        yield Notice(Figure.RATING, cause, cure, (), GreenfolioWarning, "brown longs", size)
