"""The warnings that are due about a decision and its answer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import GreenfolioWarning, LeverageWarning, listing, warn
from greenfolio._estimate.jumps import jump_remarks
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.scores.ratings import TIE
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.decision import Decision
from greenfolio._solve.problem import Ball

_MOST_GROSS, _MOST_GROSS_IF_AVERSE, _HANDFUL = 3, 10, 20


_CURES = {
    "unrated": "Add their scores, or check the tickers' spelling.",
    "fewer": "Give a longer history, or a lower min_history.",
    "no recent": "If they still trade, bring their prices up to date.",
}


def warn_about_data(decision: Decision) -> None:
    universe = decision.universe
    for bar in universe.bars:
        if not bar.keyword:
            warn_not_held(universe.assets, bar.assets, bar.reason)
    for remark in [
        *universe.remarks,
        *_index_remarks(decision),
        *jump_remarks(decision.moments.jumps),
    ]:
        warn(remark)


def _index_remarks(decision: Decision) -> Iterator[str]:
    index, given = decision.index, decision.mandate.index_weights
    if index is not None and index.rescaled and index.strays:
        yield (
            f"The index members {listing(index.strays)}, with {sum(index.strays.values()):.1%} of "
            "its weight, have no returns. The index is that of the others, rescaled."
        )
    if index is not None and index.rescaled:
        yield from index.unmeasured(decision.assets, decision.moments.known)
    if index is not None and isinstance(given, str):
        lacking = np.isnan(decision.scores.numbers(given, "index_weights"))
        if (lacking := lacking & decision.universe.holdable).any():
            yield f"{decision.assets.listed(lacking)} have no {given}, and so are not in the index."


def warn_not_held(assets: Assets, which: Mask, reason: str) -> None:
    cure = next(
        (cure for start, cure in _CURES.items() if reason.startswith(start)),
        "Fill it in to hold them.",
    )
    warn(f"Not held ({reason}): {assets.listed(which)}. {cure}")


class Caution(NamedTuple):
    """Of several with one `topic`, a backtest gives the one of the greatest `size`."""

    topic: str
    size: float
    text: str
    category: type[Warning]


def cautions(decision: Decision, weights: Floats) -> Iterator[Caution]:
    mandate = decision.mandate
    gross, largest = float(np.abs(weights).sum()), int(np.abs(weights).argmax())
    risk_bounded = mandate.max_volatility is not None or mandate.max_tracking_error is not None
    risk_bounded = risk_bounded or mandate.objective != "growth"
    if mandate.objective == "variance" and gross < 1e-9:
        text = "The least volatile portfolio is all cash. Give fully_invested=True."
        yield Caution("all cash", 1.0, text, GreenfolioWarning)
    # A higher risk aversion asks for less, but bounds nothing.
    most = _MOST_GROSS_IF_AVERSE if mandate.risk_aversion > 1 else _MOST_GROSS
    if gross > most and not risk_bounded and not _bounds_leverage(mandate):
        text = f"The optimum is levered: its positions add up to {gross:,.1f} times wealth."
        advice = f"{_advice(decision)}, or bound max_leverage or max_volatility."
        yield Caution("leverage", gross, f"{text} {advice}", LeverageWarning)
    elif not risk_bounded and mandate.max_weight is None and _is_one_bet(decision, weights):
        text = f"{weights[largest]:.0%} of wealth is in {decision.assets.labels[largest]} alone."
        advice = f"{_advice(decision)}, or bound max_volatility."
        yield Caution("one bet", abs(weights[largest]), f"{text} {advice}", LeverageWarning)
    yield from _brown_behind_the_rating(decision, weights)


def _bounds_leverage(mandate: Mandate) -> bool:
    return mandate.max_leverage is not None or (mandate.long_only and mandate.min_cash is not None)


def _is_one_bet(decision: Decision, weights: Floats) -> bool:
    """Among a handful of assets, a large weight surprises nobody."""
    sizes = np.abs(weights)
    many = np.count_nonzero(decision.universe.holdable) > _HANDFUL
    return bool(many and sizes.max() > 0.5 * max(1.0, sizes.sum()))


def _advice(decision: Decision) -> str:
    """The cap leaves room to choose among the assets that meet the demand by themselves."""
    ratings, holdable = decision.ratings, decision.universe.holdable
    green = np.count_nonzero(holdable & (ratings.values >= ratings.demand - TIE))
    cap = next(cap for cap in (0.05, 0.1, 0.2, 0.25, 0.5, 1) if cap * green >= 1 or cap == 1)
    return f"For a fund, give long_only=True, fully_invested=True and max_weight={cap:g}"


def _brown_behind_the_rating(decision: Decision, weights: Floats) -> Iterator[Caution]:
    ratings = decision.ratings
    long = ratings.of_long_holdings(weights)
    if long >= ratings.benchmark - 1e-9 or decision.market.method == "unconstrained":
        return
    if ratings.sources(weights)["from_leverage"] * ratings.scale.direction > 0:
        text = (
            f"The long holdings rate {ratings.in_units(long):.4g}, which is brown against the "
            f"benchmark of {ratings.in_units(ratings.benchmark):.4g}; cash or leverage lifts the "
            "rating to the demand. For holdings that meet it by themselves, give "
            "strict_demand=True."
        )
        yield Caution("brown", ratings.benchmark - long, text, GreenfolioWarning)


def warn_about_result(decision: Decision, weights: Floats) -> None:
    for caution in cautions(decision, weights):
        warn(caution.text, caution.category)
    for rule in decision.rules:
        vast = isinstance(rule.constraint, Ball) and rule.limit >= 2
        if vast and rule.constraint.overshoot(weights) < -0.75 * rule.limit:
            warn(
                f"{rule.keyword}={rule.limit:g} means {rule.limit:.0%}. For "
                f"{rule.limit:g}%, give {rule.limit / 100:g}."
            )
