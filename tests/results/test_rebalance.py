"""A live fund, from its positions to orders."""

import io
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from live_funds import CAPITALS, live_fund
from markets import INVESTED, green_market, market

import greenfolio as gf

RETURNS, SCORES = market(20)
SCORES = SCORES.assign(size=np.linspace(1, 3, 20), name=[f"Company {i}" for i in range(20)])
PRICES = pd.Series(np.random.default_rng(0).uniform(5, 300, 20).round(2), SCORES.index)
RULES = {"column": "esg", "benchmark": 0.4, "demand": 0.55, "max_weight": 0.15, **INVESTED}
RULES |= {"objective": "tracking", "index_weights": "size"}


def rebalance(**terms):
    return RETURNS.green.rebalance(SCORES, **RULES | {"prices": PRICES} | terms)


LAUNCH = rebalance(cash=1e7)
HELD = {"positions": LAUNCH.positions, "cash": LAUNCH.cash}
LARGEST = (LAUNCH.positions * PRICES).idxmax()


def breached(result):
    return result.verdicts.index[result.verdicts["verdict"] == "breached"].tolist()


@pytest.mark.parametrize("capital", CAPITALS)
def test_what_holds_for_any_fund(capital):
    kept = []
    for seed in range(14):
        try:
            fund = live_fund(seed, capital)
            result, said = fund.rebalance()
        except gf.InfeasibleError:
            continue
        dealing, rules, scores = fund.dealing, fund.rules, fund.scores
        prices, held = dealing["prices"], dealing["positions"]
        trade = result.orders["trade"].reindex(prices.index, fill_value=0)
        shares, traded = held + trade, trade.abs() * prices
        cash = dealing["cash"] + dealing["flow"] - trade @ prices - dealing["cost"] * traded.sum()
        assert result.positions.to_dict() == shares[shares != 0].to_dict()
        assert result.cash == pytest.approx(cash, abs=0.005)
        assert result.cash >= 0
        partial = (trade != 0) & (shares != 0)
        assert (traded[partial] >= dealing["min_trade"] - 1e-6).all()
        assert not (trade % dealing["lot_size"])[partial].any()
        assert (shares[scores["esg"] < rules["benchmark"]] >= 0).all()

        wealth = held @ prices + dealing["cash"] + dealing["flow"]
        weights = shares * prices / (shares @ prices + cash)
        on_weights = {k: v for k, v in rules.items() if k not in ("max_turnover", "max_trade")}
        with warnings.catch_warnings(action="ignore"):
            audit = gf.audit(weights, scores, returns=fund.returns, units="weights", **on_weights)
        misses = set(audit.breaches.index)
        if held.any():
            gross = max(1, held.abs() @ prices / (wealth - dealing["flow"]))
            free = abs(dealing["flow"]) * gross / (1 - dealing["cost"] * (dealing["flow"] < 0))
            figures = {"max_turnover": traded.sum() - free, "max_trade": traded.max()}
            misses |= {k for k, x in figures.items() if x / wealth > rules.get(k, 9) + 1e-9}
        assert misses == set(breached(result)), seed
        assert all(f"{rule} by" in said for rule in misses)
        kept.append(not misses)
    assert len(kept) >= 9
    assert all(kept) or capital < 1e7


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
def test_a_compliant_list_is_found_if_trying_them_all_finds_one(seed):
    returns, scores = market(4, seed=seed)
    prices = pd.Series(np.random.default_rng(seed).uniform(60, 400, 4).round(), scores.index)
    esg, level = scores["esg"].to_numpy(), scores["esg"].mean()
    rules = {"benchmark": level, "max_weight": 0.5, "objective": "variance", **INVESTED}
    counts = np.array(list(itertools.product(*(range(int(1000 // p) + 1) for p in prices))))
    weights = counts * prices.to_numpy() / 2000
    invested = weights.sum(axis=1)
    exists = ((invested >= 0.995) & (invested <= 1) & (weights @ (esg - level) >= 0)).any()
    result = returns.green.rebalance(scores["esg"], prices=prices, cash=2000, **rules)
    assert (not breached(result)) == exists


def test_the_orders_list_sales_first_with_names_and_local_prices():
    currencies = pd.Series(np.resize(["EUR", "JPY", "GBp", "USD"], 20), PRICES.index)
    per_euro = {"EUR": 1, "JPY": 160, "GBP": 0.85, "USD": 1.1}
    local = PRICES * currencies.map(per_euro | {"GBp": 85})
    money = {"currency": "EUR", "exchange_rates": per_euro, "currencies": currencies}
    lots = dict.fromkeys(currencies.index[currencies == "JPY"], 100)
    orders = rebalance(**HELD, **money, prices=local, demand=0.6, lot_size=lots).orders
    assert orders["side"].tolist() == sorted(orders["side"], reverse=True)
    assert set(orders["side"]) == {"buy", "sell"}
    assert orders["name"].tolist() == SCORES["name"][orders.index].tolist()
    assert orders["currency"].tolist() == currencies[orders.index].tolist()
    assert orders["local_price"].tolist() == local[orders.index].tolist()
    assert orders["value"].tolist() == pytest.approx(
        (orders["trade"] * PRICES)[orders.index].tolist()
    )
    assert not (orders.query("currency == 'JPY' and after > 0")["trade"] % 100).any()


@pytest.mark.parametrize("flow", [4e5, -4e5, 3e4])
@pytest.mark.parametrize("friction", [{"max_turnover": 0.001}, {"turnover_penalty": 1}])
def test_a_flow_is_no_turnover(flow, friction):
    result = rebalance(**HELD, **friction, flow=flow, cost=0.002, min_trade=2000)
    assert not breached(result)
    assert result.summary["turnover"] <= 0.001
    assert result.orders["value"].sum() == pytest.approx(flow, abs=4000)


def test_a_penalty_does_not_keep_a_deposit_in_cash():
    rules = {"fully_invested": False, "objective": "growth", "min_cash": 0}
    result = rebalance(**HELD, **rules, turnover_penalty=10, flow=1e6)
    assert result.cash < 1000


@pytest.mark.parametrize("terms", [{}, {"cost": 0.001, "min_trade": 5000}, {"max_names": 9}])
def test_a_second_run_on_the_same_day_trades_nothing(terms):
    first = rebalance(cash=2e6, **terms)
    again = rebalance(positions=first.holdings, **terms)
    assert again.orders.empty
    assert again.cash == first.cash
    assert "no orders" in repr(again)


def test_drift_is_traded_only_as_far_as_it_is_worth_it():
    drifted = PRICES * np.where(SCORES["esg"] > 0.55, 1.03, 1)
    free, dear = (rebalance(**HELD, prices=drifted, turnover_penalty=x) for x in (0, 0.01))
    assert set(dear.verdicts_before["verdict"]) == {"met"}
    assert dear.orders.empty
    assert free.summary["turnover"] > 0.005


def test_dropped_trades_are_not_piled_into_one_stock():
    result = rebalance(**HELD, flow=3e5, min_trade=3e4)
    assert result.orders["value"].max() < 2 * 3e4
    assert result.cash < 3e4


@pytest.mark.parametrize("min_trade", [49_000, 51_000])
def test_a_withdrawal_does_not_shrink_the_minimum_trade(min_trade):
    """Half of a 90/10 tracker of a million is withdrawn, so the plan sells 50,000 of S1."""
    result = RETURNS[["S0", "S1"]].green.rebalance(
        pd.Series({"S0": 0.6, "S1": 0.6}),
        objective="tracking",
        index_weights={"S0": 0.9, "S1": 0.1},
        positions={"S0": 9000, "S1": 1000},
        prices={"S0": 100, "S1": 100},
        flow=-500_000,
        min_trade=min_trade,
        benchmark=0.5,
        **INVESTED,
    )
    assert result.orders.loc["S1", "value"] == -max(50_000, min_trade)


def test_an_excluded_position_is_sold_however_small():
    held = LAUNCH.positions.astype(float).mask(LAUNCH.positions.index == LARGEST, 2.5)
    orders = rebalance(positions=held, exclude=[LARGEST], min_trade=1e4, lot_size=100).orders
    assert orders.loc[LARGEST, ["trade", "after"]].tolist() == [-2.5, 0]


def test_a_position_without_a_price_stays_and_no_rule_is_shown_to_be_met():
    with pytest.warns(gf.DataWarning) as caught:
        result = rebalance(
            **HELD, prices=PRICES.drop(LARGEST), exclude=[LARGEST], min_position=0.001
        )
    assert f"({LARGEST}) have no price" in " ".join(str(each.message) for each in caught)
    assert result.positions[LARGEST] == LAUNCH.positions[LARGEST]
    assert breached(result) == ["exclude"]
    assert "met" not in set(result.verdicts["verdict"])
    with pytest.warns(gf.DataWarning, match="have no size"):
        audit = gf.audit(result.holdings, SCORES, returns=RETURNS, **RULES)
    assert set(audit.verdicts["verdict"]) == {"not checked"}


@pytest.mark.parametrize("why", ["halted", "valued by its table", "max_trade"])
def test_a_position_that_cannot_be_traded_stays_at_its_value(why):
    history = pd.DataFrame([PRICES] * 20, RETURNS.index[-20:])
    history.loc[RETURNS.index[-10] :, LARGEST] = np.nan
    terms = {
        "halted": HELD | {"prices": history},
        "valued by its table": {"positions": LAUNCH.holdings, "prices": PRICES.drop(LARGEST)},
        "max_trade": HELD | {"max_trade": {LARGEST: 0}},
    }[why]
    with pytest.warns(gf.DataWarning) as caught:
        result = rebalance(**terms, flow=-2e6, exclude=[LARGEST])
    assert f"({LARGEST}) cannot be traded" in " ".join(str(each.message) for each in caught)
    assert LARGEST not in result.orders.index
    assert result.summary["value"] == pytest.approx(8e6)
    assert breached(result) == ["exclude"]


def test_a_position_without_returns_is_sold_if_it_has_a_price():
    held = pd.concat([LAUNCH.positions, pd.Series({"NEW": 1000})])
    with pytest.warns(gf.DataWarning, match="NEW"):
        result = rebalance(positions=held, prices=PRICES.to_dict() | {"NEW": 50})
    assert result.orders.loc["NEW", "value"] == -50_000
    assert result.summary["value"] == pytest.approx(1e7 - LAUNCH.cash + 50_000)


def test_a_custodians_file_is_matched_by_isin_with_its_lots_and_its_cash():
    isins = {"S0": "DE0008404005", "S1": "CH0038863350"}
    text = (
        "ISIN;Name;Anzahl;Currency\nDE0008404005;Allianz;300;EUR\nCH0038863350;Nestle;200;CHF\n"
        "DE0008404005;Allianz;50;EUR\nCash;Cash;900000;EUR\nCash CHF;Cash;95000;CHF\n"
    )
    money = {"currency": "EUR", "exchange_rates": {"EUR": 1, "CHF": 0.95}, "currencies": "EUR"}
    positions, scores = gf.read_holdings(io.StringIO(text)), SCORES.assign(isin=pd.Series(isins))
    result = RETURNS.green.rebalance(scores, **RULES, **money, positions=positions, prices=PRICES)
    assert result.orders.loc[["S0", "S1"], "held"].tolist() == [350, 200]
    assert result.orders.loc["S1", "ISIN"] == isins["S1"]
    assert result.summary["value"] == pytest.approx(1e6 + 350 * PRICES["S0"] + 200 * PRICES["S1"])


def test_a_split_is_noticed_from_the_values_in_the_positions():
    with pytest.warns(gf.DataWarning, match=f"prices of .*{LARGEST}. are far"):
        rebalance(positions=LAUNCH.holdings, prices=PRICES / (1 + (PRICES.index == LARGEST)))


def test_a_launch_starts_the_climate_path():
    returns, scores = green_market(30)
    climate = {"standard": "paris-aligned", "emissions": ["scope1", "scope2"], "value": "evic"}
    rules = RULES | {"index_weights": "evic", "climate": climate, "max_turnover": 0.3}
    prices = pd.Series(40.0, scores.index)
    launch = returns[:-130].green.rebalance(scores, prices=prices, cash=1e7, **rules)
    later = returns.green.rebalance(
        scores, launch.mandate, positions=launch.holdings, prices=prices
    )
    intensity = (scores["scope1"] + scores["scope2"]) / scores["evic"]
    start, end = (
        each.positions.mul(intensity).sum() / each.positions.sum() for each in (launch, later)
    )
    years = (returns.index[-1] - returns.index[-131]).days / 366
    assert later.verdicts_before.loc["climate article 7: path", "verdict"] == "breached"
    assert start * 0.93**years * 0.995 < end <= start * 0.93**years


def test_a_range_with_equal_ends_is_named_as_the_cause():
    with pytest.warns(gf.DataWarning, match="ends are equal"):
        result = rebalance(cash=1e7, active_group_limits={"sector": (0, 0)})
    assert all(rule.startswith("active_group_limits") for rule in breached(result))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "To launch a fund, give cash="),
        (HELD | {"flow": -2e7}, "leaves nothing to invest"),
        ({"positions": LAUNCH.portfolio.weights}, "look like weights"),
        ({"positions": LAUNCH.portfolio.table}, "no column of shares"),
        ({"positions": {"S1": np.nan, "S2": 5}}, "S1 have no number of shares"),
        ({"positions": LAUNCH.holdings, "cash": 5e5}, "Give one of the two"),
        (HELD | {"prices": {"X": 1}}, "no price above 0 for any"),
        ({"positions": {"S1": 5, "USD": 300}}, "look like cash"),
        (HELD | {"lot_size": 1.5}, "lot_size must be a whole number"),
        (HELD | {"cost": 10}, "10 basis points is 0.001"),
        (HELD | {"cost": {"S1": 0.001}}, "cost has no value for S0"),
    ],
)
def test_bad_input_names_its_cure(terms, message):
    with pytest.raises(gf.InputError, match=message):
        rebalance(**terms)


def test_names_stay_text_in_the_notebook():
    scores = SCORES.assign(name="<script>")
    assert (
        "<script>"
        not in RETURNS.green.rebalance(scores, **RULES, prices=PRICES, cash=1e6)._repr_html_()
    )


def read(text):
    return gf.read_holdings(io.StringIO(text))


@pytest.mark.parametrize("as_file", [True, False])
def test_cash_is_in_the_currency_that_its_label_names(as_file):
    held = {"S1": 100, "Cash JPY": 160_000_000, "Cash": 5000}
    text = "Ticker,Quantity\n" + "".join(f"{label},{size}\n" for label, size in held.items())
    money = {"currency": "EUR", "exchange_rates": {"EUR": 1, "JPY": 160}, "currencies": "EUR"}
    result = rebalance(positions=read(text) if as_file else held, **money)
    assert result.summary["value"] == pytest.approx(100 * PRICES["S1"] + 1_005_000)


def test_a_column_of_sides_signs_the_positions():
    held = read("Ticker,Long/Short,Quantity,Value\nS1,Long,9000,$300\nS2,Short,50,$100\n")
    assert held["weight"].tolist() == [1.5, -0.5]
    orders = rebalance(positions=held.drop(columns="Value")).orders
    assert orders.loc["S2", "held"] == -50


@pytest.mark.filterwarnings("ignore:.*2 accounts")
def test_the_positions_of_two_funds_are_not_added_up_in_silence():
    with pytest.warns(gf.DataWarning, match="several values in 'Fund'"):
        rebalance(positions=read("Ticker,Fund,Shares\nS1,Alpha,9000\nS2,Alpha,90\nS1,Beta,5000\n"))


def test_a_position_that_equals_the_sum_of_the_others_stays():
    text = "Ticker,Shares\n" + "".join(f"S{i},100\n" for i in range(10)) + "S10,1000\n"
    assert len(read(text)) == 11


def test_the_path_is_read_on_the_day_of_the_prices():
    returns, scores = green_market(30)
    climate = {"standard": "paris-aligned", "emissions": ["scope1", "scope2"], "value": "evic"}
    climate |= {"base_date": "2016-01-29", "base_intensity": 30, "base_value": scores["evic"]}
    prices = pd.Series(40.0, scores.index, name=pd.Timestamp("2017-01-29"))
    rules = RULES | {"index_weights": "evic", "climate": climate}
    with pytest.warns(gf.DataWarning, match="long before the prices"):
        result = returns.green.rebalance(scores, prices=prices, cash=1e7, **rules)
    assert result.verdicts.loc["climate article 7: path", "limit"] == pytest.approx(30 * 0.93)


@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
def test_a_withdrawal_beyond_what_can_be_sold_is_refused_or_named_as_a_loan():
    terms = HELD | {"max_trade": {LARGEST: 0}, "flow": -9.5e6}
    with pytest.raises(gf.InfeasibleError, match=f"that can be raised, since {LARGEST}"):
        rebalance(**terms)
    with pytest.warns(gf.GreenfolioWarning, match="The orders borrow"):
        assert rebalance(**terms, fully_invested=False).cash < 0


@pytest.mark.parametrize("terms", [{"max_trade": 0}, {"max_turnover": 1e-3, "demand_buffer": 0.1}])
def test_not_trading_is_an_option_where_no_plan_exists(terms):
    with pytest.warns(gf.GreenfolioWarning, match="breach no rule, and stay"):
        result = rebalance(**HELD, **terms)
    assert result.orders.empty
    assert not breached(result)
    with pytest.raises(gf.InfeasibleError):
        rebalance(**HELD, **terms, demand=0.6)
