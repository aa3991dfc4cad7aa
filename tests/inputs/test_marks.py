"""What a frame's `attrs` say must not outlast a change of the frame."""

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market
from pandas.testing import assert_series_equal
from texts import file_of

import greenfolio as gf

RETURNS, SCORES = market(6, 400)


@pytest.mark.parametrize("change", [lambda x: x * 100, lambda x: x * 1e6, lambda x: x.round(1)])
def test_changed_weights_are_audited_as_a_dict_is(change):
    fund = RETURNS.green.solve(SCORES, objective="variance", **INVESTED)
    table = fund.table.assign(weight=change(fund.table["weight"]))
    expected = gf.audit(change(fund.weights).to_dict(), SCORES).summary
    for holdings in (change(fund.weights), table):
        assert_series_equal(gf.audit(holdings, SCORES).summary, expected)


def test_unchanged_weights_are_fractions_however_levered():
    fund = RETURNS.green.solve(SCORES, max_leverage=10, benchmark=0.1)
    assert gf.audit(fund.weights.sort_values(), SCORES).summary["gross"] == pytest.approx(10)


def test_the_capital_follows_the_amounts_that_are_left():
    scores = pd.DataFrame({"co2": [1000.0, 3000.0], "evic": 10.0}, ["A", "B"])
    climate = {"standard": "paris-aligned", "emissions": "co2", "value": "evic"}
    holdings = gf.read_holdings(file_of("Ticker,Value\nA,250000\nB,750000"))

    def financed(given):
        return gf.audit(given, scores, climate=climate).summary["financed_emissions"]

    assert financed(holdings) == financed(holdings["weight"]) == pytest.approx(25 + 225)
    assert financed(holdings.iloc[:1].assign(weight=1.0)) == pytest.approx(25)
    assert financed(holdings.iloc[:1]) == pytest.approx(25)
    assert financed(holdings.assign(Value=holdings["Value"] * 2)) == pytest.approx(500)
    for changed in (holdings["weight"].iloc[:1] * 4, holdings.assign(weight=0.5)):
        with pytest.warns(gf.DataWarning, match="Give capital="):
            assert np.isnan(financed(changed))


def test_amounts_that_were_edited_beside_their_weights_get_a_warning():
    holdings = gf.read_holdings(file_of("Ticker,Value\nS0,250000\nS1,750000"))
    with pytest.warns(gf.DataWarning, match="'Value' has changed"):
        gf.audit(holdings.assign(Value=[9e6, 1e6]), SCORES)
    assert (
        gf.audit(holdings.assign(Value=[9e6, 1e6]).drop(columns="weight"), SCORES)
        .table["weight"]
        .iloc[0]
        == 0.9
    )


def test_a_new_high_in_pence_is_still_in_pence():
    text = "date,ticker,close,currency\n2024-01-02,A,500,GBp\n2024-01-03,A,600,GBp"
    prices, fund = (
        gf.read_prices(file_of(text)),
        gf.solve({"A": 0.1}, [[0.04]], [0.5], fully_invested=True),
    )
    prices.loc[pd.Timestamp("2024-01-04")] = 625.0
    for given in (prices, prices.iloc[-1], prices / 100, prices.iloc[-1] / 100):
        assert fund.orders(given, 50_000)["shares"].tolist() == [8000]
    with pytest.warns(gf.DataWarning, match="hundredths such as pence"):
        assert fund.orders(prices / 80, 50_000)["shares"].tolist() == [6400]


def halted(prices, ticker, starts, length):
    prices = prices.copy()
    for start in starts:
        prices.loc[prices.index[start : start + length], ticker] = np.nan
    return prices


@pytest.mark.parametrize("length", [2, 3, 10, 20])
@pytest.mark.parametrize("axis", [0, 1])
def test_joined_returns_keep_their_halts_or_ask(axis, length, recwarn):
    starts = range(20, 380, 9 * length // 2 + 20)
    prices = halted(halted((1 + RETURNS).cumprod(), "S0", starts, length), "S5", [101, 301], length)
    prices.iloc[200] = prices.ffill().iloc[200]
    parts = (
        [prices.iloc[:201], prices.iloc[200:]]
        if axis == 0
        else [prices.iloc[:, :3], prices.iloc[:, 3:]]
    )
    expected = prices.green.to_returns().green.estimate().mean["S0"]
    found = (
        pd.concat([each.green.to_returns() for each in parts], axis=axis)
        .green.estimate()
        .mean["S0"]
    )
    # A gap whose move is in doubt is asked about from 4% of the figure on.
    assert found == pytest.approx(expected, rel=0.04) or "gaps=" in str(
        recwarn.pop(gf.DataWarning).message
    )


def test_the_mark_of_a_halt_fits_no_other_gap():
    returns = halted((1 + RETURNS).cumprod(), "S0", [100], 5).green.to_returns()
    carried = returns["S0"].sum() / 399 * 252
    returns.iloc[99:104, 1] = np.nan
    mean = returns.green.estimate().mean
    assert mean[["S0", "S1"]].tolist() == pytest.approx([carried, returns["S1"].mean() * 252])
    assert returns.add_prefix("X").green.estimate().mean["XS0"] == pytest.approx(carried)
    assert np.log1p(returns).green.estimate(log_returns=True).mean["S0"] == pytest.approx(carried)


def test_rows_dropped_from_sparse_returns_are_not_taken_as_spanned():
    prices = (1 + RETURNS).cumprod()
    returns = prices[prices.index.day_of_week != 2].green.to_returns()
    assert returns.iloc[5:].green.estimate().periods_per_year == pytest.approx(209, abs=2)
    with pytest.warns(gf.DataWarning, match="each was taken as one of 252"):
        returns[returns.index.day_of_week != 4].green.estimate()
