"""From what a user passed to a Case, with the warnings that are due."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._analysis.case import Case
from greenfolio._analysis.rules import PAPER_KEYWORDS
from greenfolio._analysis.scope import Scope
from greenfolio._arrays import Floats, Mask
from greenfolio._errors import InputError, LeverageWarning, warn
from greenfolio._estimate.moments import Moments, estimate_moments
from greenfolio._estimate.supplied import given_covariance, given_mean
from greenfolio._inputs.history import History, clean_history
from greenfolio._inputs.layout import split_long
from greenfolio._inputs.scores import ScoreBook
from greenfolio._inputs.tickers import Assets
from greenfolio._mandate import Mandate
from greenfolio._solve.problem import Ball
from greenfolio._terms import MandateLike, Market, SolveTerms, sort_terms

_MOST_GROSS = 3
_CURES = {
    "unrated": "Add their scores, or check the tickers' spelling.",
    "fewer": "Give a longer history, or a lower min_history.",
    "no recent": "If they still trade, bring their prices up to date.",
}


def case_from_returns(
    returns: pd.DataFrame, scores: Any, mandate: MandateLike, terms: Mapping[str, Any]
) -> Case:
    rules, market = sort_terms(mandate, terms)
    returns, scores = split_long(returns, scores)
    history = clean_history(returns, market)
    return case_from_history(history, ScoreBook(scores, rules, history.assets), rules, market)


def case_from_history(history: History, book: ScoreBook, mandate: Mandate, market: Market) -> Case:
    moments = estimate_moments(history, market, index_members(history.assets, mandate))
    return Case(moments, book, book.rows(history.assets), mandate, market, history.last_day)


def case_from_moments(
    mean: Any, covariance: Any, scores: Any, mandate: MandateLike, terms: Mapping[str, Any]
) -> Case:
    rules, market = sort_terms(mandate, terms, SolveTerms)
    try:
        if not isinstance(mean, pd.Series):
            mean = pd.Series(
                mean, None if isinstance(mean, Mapping) else getattr(covariance, "columns", None)
            )
        if not isinstance(covariance, pd.DataFrame):
            covariance = pd.DataFrame(np.asarray(covariance), mean.index, mean.index)
        if isinstance(scores, (list, tuple, np.ndarray)):
            scores = pd.Series(scores, mean.index)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"mean, covariance and scores differ in shape ({error}). Label them by ticker."
        ) from None
    if mean.empty:
        raise InputError("mean is empty. Give a Series of annual returns by ticker.")
    assets = Assets(mean.index, "mean")
    known = np.ones(len(assets), dtype=bool)
    moments = Moments(assets, given_mean(mean, assets), given_covariance(covariance, assets), known)
    book = ScoreBook(scores, rules, assets)
    return Case(moments, book, book.rows(assets), rules, market, None)


def index_members(assets: Assets, mandate: Mandate) -> Mask | None:
    """The assets whose risk is needed even if they may not be held."""
    if not isinstance(mandate.index_weights, dict):
        return None
    return np.asarray(assets.align(mandate.index_weights, 0.0, "index_weights")[0] != 0)


def warn_about_data(scope: Scope) -> None:
    for bar in scope.bars:
        if not bar.keyword:
            warn_not_held(scope.assets, bar.assets, bar.reason)
    for remark in scope.remarks:
        warn(remark)


def warn_not_held(assets: Assets, which: Mask, reason: str) -> None:
    cure = next(
        (cure for start, cure in _CURES.items() if reason.startswith(start)),
        "Fill it in to hold them.",
    )
    warn(f"Not held ({reason}): {assets.listed(which)}. {cure}")


def is_unlimited(case: Case) -> bool:
    """Whether the user has said nothing that bears on the size of the positions."""
    neutral = case.mandate.risk_aversion == 1 and not case.mandate.turnover_penalty
    return neutral and all(rule.keyword in PAPER_KEYWORDS for rule in case.rules)


def warn_of_leverage(gross: float) -> None:
    if gross > _MOST_GROSS:
        warn(
            f"The optimum is levered: its positions add up to {gross:,.1f} times wealth. For an "
            "investable portfolio give long_only=True with fully_invested=True, max_leverage, "
            "max_weight, max_volatility or a higher risk_aversion.",
            LeverageWarning,
        )


def warn_about_result(case: Case, weights: Floats) -> None:
    if is_unlimited(case):
        warn_of_leverage(np.abs(weights).sum())
    for rule in case.rules:
        vast = isinstance(rule.constraint, Ball) and rule.limit >= 2
        if vast and rule.constraint.overshoot(weights) < -0.75 * rule.limit:
            warn(
                f"{rule.keyword}={rule.limit:g} means {rule.limit:.0%}. For "
                f"{rule.limit:g}%, give {rule.limit / 100:g}."
            )
