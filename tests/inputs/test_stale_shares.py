"""Positions whose values contradict the prices: a split, or a real move of the market."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import greenfolio as gf

CASES = Path(__file__).parents[1] / "cases"
TICKERS = ["ALD", "BIR", "CED", "DOG", "ELM"]
DAYS = pd.bdate_range("2024-01-01", periods=120)
SCORES = pd.Series(0.7, TICKERS)
FUND = {"objective": "variance", "benchmark": 0.5, "long_only": True, "fully_invested": True}


def market(fall):
    """Returns in which ALD loses about `fall` over the last 40 days, and the closes."""
    returns = pd.DataFrame(np.random.default_rng(1).normal(0, 0.01, (120, 5)), DAYS, TICKERS)
    returns.iloc[80:, 0] = (1 - fall) ** (1 / 40) - 1
    return returns, 100 * (1 + returns).cumprod()


def positions(closes, is_dated):
    book = pd.DataFrame({"shares": 1000, "value": 1000 * closes.iloc[79]}).rename_axis("ticker")
    return book.assign(date=DAYS[79]) if is_dated else book


def audit(book, returns, prices, **terms):
    return gf.audit(book, SCORES, returns=returns, prices=prices, max_weight=0.9, **terms)


def rebalance(book, returns, prices, **terms):
    return returns.green.rebalance(SCORES, positions=book, prices=prices, **FUND, **terms)


@pytest.mark.parametrize("call", [audit, rebalance])
@pytest.mark.parametrize("is_dated", [True, False])
@pytest.mark.parametrize(("new", "old"), [(5, 4), (3, 2), (2, 1), (10, 1), (1, 3)])
def test_a_split_is_named_and_nothing_is_met(call, is_dated, new, old):
    returns, closes = market(0.1)
    today = closes.iloc[-1] * [old / new, 1, 1, 1, 1]
    with pytest.warns(gf.DataWarning, match=f"ALD .* split of {new} for {old}"):
        result = call(positions(closes, is_dated), returns, today)
    assert "met" not in set(result.verdicts["verdict"])


@pytest.mark.parametrize("call", [audit, rebalance])
@pytest.mark.parametrize("is_dated", [True, False])
@pytest.mark.parametrize("fall", [0.2, 0.5, 0.6])
def test_a_real_fall_is_no_split(call, is_dated, fall):
    returns, closes = market(fall)
    result = call(positions(closes, is_dated), returns, closes.iloc[-1])
    assert set(result.verdicts["verdict"]) == {"met"}


def test_a_history_of_prices_shows_a_fall_but_does_not_hide_a_split():
    closes = market(0.5)[1]
    book = positions(closes, True)
    assert set(audit(book, None, closes).verdicts["verdict"]) == {"met"}
    closes.iloc[100:, 1] /= 2
    with pytest.warns(gf.DataWarning, match="BIR .* split of 2 for 1"):
        audit(book, None, closes)


def test_without_a_history_the_other_holdings_tell():
    book = gf.read_holdings(CASES / "shares_before_a_split.csv")
    with pytest.warns(gf.DataWarning, match="ALD .* split of 3 for 1"):
        audit(book, None, book["Price today"])
    audit(book, None, {"ALD": 600, "BIR": 70, "CED": 32})


@pytest.mark.parametrize("call", [audit, rebalance])
def test_prices_that_are_converted_twice(call):
    returns, closes = market(0.1)
    book = pd.DataFrame({"shares": 1000, "Value (EUR)": 1000 * closes.iloc[-1]})
    traded_in = dict.fromkeys(TICKERS, "EUR") | {"ALD": "USD"}
    terms = {"currency": "EUR", "exchange_rates": {"USD": 1.08}, "currencies": traded_in}
    with pytest.warns(gf.DataWarning, match="ALD .* converted already"):
        result = call(book, returns, closes.iloc[-1], **terms)
    assert "met" not in set(result.verdicts["verdict"])


@pytest.mark.parametrize("key", ["cost", "short_fee", "borrow_spread"])
def test_a_charge_that_looks_like_percent(key):
    scores = SCORES.to_frame("score").assign(date="2023-01-01")
    with pytest.warns(gf.GreenfolioWarning, match=rf"{key}=0\.25 means 25%.*give 0\.0025"):
        market(0.1)[0].green.backtest(scores, window=60, **FUND, **{key: 0.25})


def test_orders_at_a_price_that_contradicts_the_positions_meet_no_rule():
    returns, closes = market(0.1)
    with pytest.warns(gf.DataWarning, match="ALD are far from .* Check for a split"):
        result = rebalance(positions(closes, True), returns, closes.iloc[-1] * [0.4, 1, 1, 1, 1])
    assert "met" not in set(result.verdicts["verdict"])
