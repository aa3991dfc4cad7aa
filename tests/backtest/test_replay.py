"""A replay gives a backtest's own results, and takes a real fund's files."""

import json

import numpy as np
import pandas as pd
import pytest
from command import main
from markets import INVESTED, green_market, market

import greenfolio as gf

QUIET = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
RETURNS, SCORES = market(6, 24, freq="ME")
SCORES = SCORES.assign(date="2014-01-01")
HELD = {"2015-03-31": {"S0": 0.6, "S1": 0.4}, "2015-09-30": {"S1": 0.3, "S2": 0.6}}


def by_hand(held=HELD):
    """Each position keeps its value from its date on, and cash earns nothing."""
    dates, parts = [*held, RETURNS.index[-1]], []
    for day, until in zip(held, dates[1:], strict=True):
        weights = pd.Series(held[day])
        moves = RETURNS.loc[day:until, weights.index].iloc[1:]
        value = (1 + moves).cumprod() @ weights + 1 - weights.sum()
        parts.append(value / value.shift(fill_value=1.0) - 1)
    return pd.concat(parts)


@QUIET
@pytest.mark.parametrize("seed", range(8))
def test_a_backtests_own_weights_give_its_returns_and_verdicts(seed):
    returns, scores = green_market(14, seed)
    returns.iloc[170:, 3] = returns.iloc[120:135, 5] = returns.iloc[:110, 7] = np.nan
    climate = {"standard": "climate-transition", "emissions": ["scope1", "scope2"], "value": "evic"}
    terms = {
        "column": "esg",
        "benchmark": 0.4,
        "index_weights": "evic",
        "window": 80,
        "cost": 0.002,
    }
    terms |= {"max_halt": "1M", "on_infeasible": "hold", "risk_free": 0.02, "delay": seed % 3}
    terms |= [
        INVESTED | {"climate": climate, "objective": "tracking", "max_turnover": 0.1},
        {"max_leverage": 1.6, "short_fee": 0.01, "borrow_spread": 0.01, "max_volatility": 0.15},
        INVESTED | {"max_names": 5, "max_weight": 0.3, "exclusions": {"oil": "oil"}},
        {"max_leverage": 6, "min_green_share": 0.5, "max_tracking_error": 0.5, "rebalance": "W"},
    ][seed % 4]
    scores = scores.assign(date="2014-12-31")
    walk = returns.green.backtest(scores, **terms)
    again = returns.green.replay(walk.weights, scores, **terms)
    pd.testing.assert_series_equal(again.returns, walk.returns, atol=1e-14)
    pd.testing.assert_series_equal(again.index_returns, walk.index_returns)
    pd.testing.assert_frame_equal(again.verdicts, walk.verdicts)
    assert again.mandate == walk.mandate


@pytest.mark.parametrize(
    "layout",
    [
        lambda wide: wide,
        lambda wide: 100 * wide.assign(**{"(cash)": 1 - wide.sum(axis=1)}),
        lambda wide: 5e6 * wide.assign(**{"(cash)": 1 - wide.sum(axis=1)}),
        lambda wide: wide.iloc[::-1],
        lambda wide: wide.rename_axis("date").reset_index(),
        lambda wide: wide.stack().dropna(),
        lambda wide: (
            wide.stack().dropna().rename_axis(["date", "ticker"]).reset_index(name="weight")
        ),
        lambda wide: HELD,
    ],
)
def test_every_layout_gives_the_returns_that_are_worked_out_by_hand(layout):
    fund = RETURNS.green.replay(layout(pd.DataFrame(HELD).T), SCORES, column="esg", max_weight=0.5)
    np.testing.assert_allclose(fund.returns, by_hand(), atol=1e-14)
    assert fund.verdicts.xs("max_weight", level="rule")["assets"].tolist() == ["S0", "S2"]


def test_each_date_has_the_verdicts_of_an_audit_and_the_last_close_is_checked():
    held = HELD | {"2016-12-31": {"S3": 1.3, "S4": -0.3}}
    terms = {"column": "esg", "benchmark": 0.5, "max_volatility": 0.2, "max_weight": 0.7} | INVESTED
    fund = RETURNS.green.replay(held, SCORES, **terms)
    for day, holdings in held.items():
        audit = gf.audit(holdings, SCORES, returns=RETURNS, as_of=day, **terms)
        pd.testing.assert_frame_equal(fund.verdicts.loc[day], audit.verdicts)
    assert "It breaches" in repr(fund.portfolio) and fund.portfolio.weights["S4"] == -0.3


def test_a_folder_of_holdings_files_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (1 + RETURNS).cumprod().rename_axis("date").to_csv("prices.csv")
    SCORES.rename_axis("ticker").to_csv("esg.csv")
    (folder := tmp_path / "held").mkdir()
    (folder / "fund_20150331.csv").write_text("Ticker,Market Value\nS0,600000\nS1,400000\n")
    (folder / "download (2).csv").write_text(
        'My fund\nHoldings as of,"Sep 30, 2015"\n\n'
        "Ticker,Weight (%),Name\nS1,30,B\nS2,60,C\nCash,10,\n"
    )
    line = "replay prices.csv held esg.csv --column esg --benchmark 0.01 --format json"
    assert main([*line.split(), "--report", "r.html"]) == 0
    shown = [row["portfolio"] for row in json.loads(capsys.readouterr().out)["returns"]]
    np.testing.assert_allclose(shown, by_hand(), atol=1e-12)
    assert "fund_20150331.csv" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert main([*line.split(), "--fully-invested"]) == 1
    (folder / "latest.csv").write_text("Ticker,Weight\nS0,0.5\nS1,0.5\n")
    assert main(line.split()) == 2 and "Nothing tells the date" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"2010-06-30": {"S0": 1}}, "2010-06-30 lie outside the returns"),
        ({"2019-06-30": {"S0": 1}}, "2019-06-30 lie outside the returns"),
        ({"2015-09-15": {"S0": 1}}, "2015-09-15 are replaced by later ones"),
    ],
)
def test_weights_that_are_not_replayed_are_named(more, message):
    with pytest.warns(gf.DataWarning, match=message):
        fund = RETURNS.green.replay(HELD | more, SCORES, column="esg")
    np.testing.assert_allclose(fund.returns, by_hand(), atol=1e-14)


def test_weights_between_two_closes_earn_nothing_that_came_before_them():
    with pytest.warns(gf.DataWarning, match="take effect at the next"):
        fund = RETURNS.green.replay({"2015-03-10": HELD["2015-03-31"]}, SCORES, column="esg")
    assert fund.returns.index[0] == pd.Timestamp("2015-04-30")


@QUIET
def test_a_holding_without_returns_is_checked_and_earns_nothing():
    with pytest.warns(gf.DataWarning, match="NEW, with up to 20.0% of the fund, have no returns"):
        fund = RETURNS.green.replay(
            {"2015-03-31": {"S0": 0.8, "NEW": 0.2}}, SCORES, column="esg", exclude=["NEW"]
        )
    np.testing.assert_allclose(fund.returns, by_hand({"2015-03-31": {"S0": 0.8}}), atol=1e-14)
    assert fund.verdicts.xs("exclude", level="rule")["verdict"].tolist() == ["breached"]
    with pytest.raises(gf.InputError, match="80% of the fund has no returns"):
        RETURNS.green.replay({"2015-03-31": {"S0": 0.2, "NEW": 0.8}}, SCORES, column="esg")


def test_dates_in_different_units_are_refused():
    wide = pd.DataFrame({"S0": [0.5, 50], "S1": [0.5, 50]}, list(HELD))
    with pytest.raises(gf.InputError, match="like weights on 2015-03-31 and like percent"):
        RETURNS.green.replay(wide, SCORES, column="esg")


def test_doubts_that_would_change_the_returns_are_asked_about():
    rows = {"date": "2015-03-31", "ticker": ["S0", "S1"], "weight": 0.5}
    named, terms = SCORES.assign(name=list("ABCDEF")), {"column": "esg", "index_weights": "carbon"}
    renamed = pd.DataFrame(rows | {"name": ["A", "Esso Corp"]})
    with pytest.raises(gf.InputError, match=r"S1 \(Esso Corp, not B\).*match_names=False"):
        RETURNS.green.replay(renamed, named, **terms)
    assert len(RETURNS.green.replay(renamed, named, match_names=False, **terms).log) == 1
    with pytest.raises(gf.InputError, match="several funds"):
        RETURNS.green.replay(pd.DataFrame(rows | {"fund": ["X", "Y"]}), SCORES, **terms)
    with pytest.raises(gf.InputError, match="'Total', which is no asset"):
        RETURNS.green.replay(pd.DataFrame(HELD).T.assign(Total=1.0), SCORES, **terms)
