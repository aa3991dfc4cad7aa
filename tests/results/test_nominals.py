"""Bonds held by nominal, and fractions of shares."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import greenfolio as gf

TICKERS = ["BOND", "ALD", "BIR"]
DAYS = pd.bdate_range("2024-01-01", periods=90)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (90, 3)), DAYS, TICKERS)
SCORES = pd.DataFrame({"score": [0.6, 0.7, 0.8]}, TICKERS)
PRICES = {"BOND": 98.5, "ALD": 200.0, "BIR": 100.0}
FUND = gf.Mandate(
    objective="variance", column="score", benchmark=0.5, long_only=True, fully_invested=True
)


def read(text):
    return gf.read_holdings(io.StringIO(text.replace(";", "\n")))


def rebalance(positions, scores=SCORES, **terms):
    return RETURNS.green.rebalance(scores, FUND, positions=positions, prices=PRICES, **terms)


@pytest.mark.parametrize(
    ("text", "bond"),
    [
        ("Ticker,Quantity,Price,Value;BOND,100000,98.5,98500;ALD,100,200,20000", 98_500),
        ("Ticker,Quantity,Face Value;BOND,,100000;ALD,100,", 98_500),
        ("Ticker,Quantity,Nennwert,Price;BOND,,100000,98.5;ALD,100,,200", 98_500),
        ("Ticker,Nominal,Coupon;BOND,100000,4.5;ALD,100,", 98_500),
        ("Ticker,Stück/Nominal,Maturity;BOND,100000,2031-03-15;ALD,100,-", 98_500),
        ("Ticker,Nominal,Asset Class;BOND,100000,Bond;ALD,100,Equity", 98_500),
        ("Ticker,Quantity,Coupon,Accrued;BOND,100000,4,1.25;ALD,100,,", 99_750),
        ("Ticker,Quantity,Coupon,Accrued;BOND,100000,4,1250;ALD,100,,", 99_750),
        ("Ticker,Quantity,Price,Accrued,Value;BOND,1000,98.5,5,990;ALD,100,200,,20000", 990),
        ("Ticker,Quantity,Price,Accrued,Value;BOND,1000,98.5,5,1035;ALD,100,200,,20000", 1035),
        ("Ticker,Quantity,Coupon,Value;BOND,1000,4,98500;ALD,100,,20000", 98_500),
        ("Ticker,Nominal;BOND,150;ALD,100", 150 * 98.5),
        ("Ticker,Quantity,Par Value;BOND,150,0.01;ALD,100,1", 150 * 98.5),
    ],
)
def test_a_book_is_valued_as_its_evidence_says(text, bond):
    assert rebalance(read(text)).summary["value"] == pytest.approx(bond + 20_000)
    audit = gf.audit(read(text), SCORES, column="score", benchmark=0.5, prices=PRICES)
    assert audit.table.loc["BOND", "weight"] == pytest.approx(bond / (bond + 20_000))


def test_a_file_of_nominals_and_prices_has_no_weights():
    assert "weight" not in read("Ticker,Nominal Value,Price;BOND,100000,98.5;B2,50000,60")


def test_the_class_alone_keeps_the_price_per_share():
    with pytest.warns(UserWarning, match="percent of par"):
        done = rebalance(read("Ticker,Quantity,Asset Class;BOND,100,Bond;ALD,100,Equity"))
    assert done.summary["value"] == pytest.approx(9850 + 20_000)


def test_accrued_interest_of_unclear_unit_is_a_question():
    with pytest.raises(gf.InputError, match="accrued amount"):
        rebalance(read("Ticker,Quantity,Coupon,Accrued;BOND,1000,6,5;ALD,100,,"))


def test_a_bond_is_bought_in_denominations_and_read_back():
    scores = SCORES.assign(coupon=[4, None, None], accrued=[1.5, None, None])
    scores["denomination"] = [1000, None, None]
    launch = rebalance(None, scores, cash=1e6, cost=0.001)
    bond = launch.orders.loc["BOND"]
    assert bond["trade"] > 0
    assert bond["trade"] % 1000 == 0
    assert bond["value"] == pytest.approx(bond["trade"] * (98.5 + 1.5) / 100)
    assert bond["cost"] == pytest.approx(bond["value"] * 0.001)
    again = rebalance(read(launch.holdings.to_csv()))
    assert again.summary["value"] == pytest.approx(1e6 - launch.orders["cost"].sum())
    orders = RETURNS.green.solve(scores, FUND).orders(PRICES, 1e6)
    assert orders.loc["BOND", "shares"] % 1000 == 0
    assert orders.loc["BOND", "value"] == pytest.approx(orders.loc["BOND", "shares"])


@pytest.mark.parametrize("cash", [150, 12_345])
def test_fractions_of_shares_have_no_noise(cash):
    launch = rebalance(None, cash=cash, lot_size=0.001)
    saved = read(launch.holdings.to_csv())
    assert rebalance(saved, lot_size=0.001).orders.empty
    orders = rebalance(saved, lot_size=0.001, flow=70).orders
    counts = orders[["trade", "held", "after"]].to_numpy().ravel().tolist()
    assert counts
    assert counts == [round(each, 3) for each in counts]


def test_a_full_sale_sells_what_is_held():
    portfolio = RETURNS.green.solve(SCORES, FUND, exclude=["BIR"])
    orders = portfolio.orders(PRICES, 1000, {"BIR": 1 / 3, "ALD": 0.1}, lot_size=0.0001)
    assert orders.loc["BIR", "trade"] == -1 / 3
    assert orders.loc["ALD", "trade"] == round(orders.loc["ALD", "shares"] - 0.1, 4)


def test_stored_positions_with_bonds_open():
    saved = gf.read_holdings(Path(__file__).parents[1] / "stored" / "positions-v1-bonds.csv")
    value = 100_000 * (98.5 + 1.25) / 100 + 74.9157 * 200 + 20
    assert rebalance(saved).summary["value"] == pytest.approx(value)


def test_round_nominals_near_par_are_bonds_without_a_class():
    held = read("Ticker,Nominal;BOND,100000;ALD,100")
    with pytest.warns(gf.DataWarning, match="BOND.* taken in percent of par"):
        audit = gf.audit(held, {"BOND": 0.6, "ALD": 0.6}, prices={"BOND": 98.5, "ALD": 985})
    assert audit.table["weight"]["BOND"] == pytest.approx(0.5)
