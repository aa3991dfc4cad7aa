"""A single call on a date sees what a backtest sees on that date, and nothing later."""

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, green_market
from pandas.testing import assert_frame_equal, assert_series_equal

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
PARIS = {"standard": "paris-aligned", "emissions": ["scope1", "scope2"], "value": "evic"}


def eventful(seed):
    """Prices with holidays, a late listing, a halt and a delisting, and scores that change."""
    rng, (_, table) = np.random.default_rng(seed), green_market(14, seed)
    days = pd.bdate_range("2015-01-01", periods=900)
    moves = rng.normal(4e-4, 0.01, (900, 14)) + rng.normal(0, 0.006, (900, 1))
    prices = pd.DataFrame(np.cumprod(1 + moves, axis=0), days, table.index)
    prices.iloc[:400, 0] = prices.iloc[560:, 1] = prices.iloc[510:530, 2] = np.nan
    prices.iloc[:, 3:6] = prices.iloc[:, 3:6].mask(rng.random((900, 3)) < 0.03)
    editions = [
        table.assign(
            date=day,
            esg=(table["esg"] + rng.normal(0, 0.05, 14)).clip(0, 1),
            evic=table["evic"] * rng.lognormal(0.05 * n, 0.1, 14),
        ).sample(frac=0.9 if n else 1, random_state=rng)
        for n, day in enumerate(pd.date_range("2014-06-30", periods=8, freq="6ME"))
    ]
    return prices, pd.concat(editions)


def strategy(seed, prices):
    """A random mandate, and the keywords that say what a decision may see."""
    rng = np.random.default_rng(seed + 500)

    def one_of(*values):
        return values[rng.integers(len(values))]

    offered = {
        "max_weight": 0.3,
        "demand": one_of("q60", "index+5%"),
        "strict_demand": True,
        "max_active_weight": 0.2,
        "active_group_limits": {"sector": (-0.2, 0.2)},
        "relative_metric_limits": {"carbon": (None, 0.9)},
        "max_tracking_error": 0.12,
        "turnover_penalty": 1e-4,
        "raters": {"risk": {"scale": "sustainalytics", "benchmark": "q30"}},
    }
    terms = {key: value for key, value in offered.items() if rng.random() < 0.4}
    terms |= {"climate": PARIS | {"standard": "climate-transition"}} if seed % 2 else {}
    terms |= one_of(INVESTED, INVESTED, {"fully_invested": True, "max_leverage": 1.5})
    terms["index_weights"] = one_of("evic", prices.iloc[::130], pd.Series(1 / 14, prices.columns))
    objective = ("tracking", "variance", "growth")[seed % 3]
    mandate = gf.Mandate(column="esg", benchmark="q25", objective=objective, holdings={}, **terms)
    timing = {"window": one_of(None, 200, "9M"), "score_lag": one_of(None, "2M")}
    return mandate, timing | {"max_score_age": one_of(None, "1Y"), "max_halt": one_of("3M", "10D")}


def drifted(result, returns, day):
    """The weights just before the trades of `day`, from the shares that were last bought."""
    earlier = result.weights[result.weights.index < day]
    if earlier.empty:
        return {}
    bought, since = earlier.iloc[-1], earlier.index[-1]
    values = bought * (1 + returns[returns.index > since][:day].fillna(0)).prod()
    weights = values / (values.sum() + 1 - bought.sum())
    sold = [t for t in weights.index if f"Sold {t} at" in result.log.loc[since, "note"]]
    return weights.drop(sold)


def assert_replays(result, returns, scores, timing, days):
    for day in days:
        terms = {"as_of": day, "holdings": drifted(result, returns, day), **timing}
        mandate, own = (
            gf.Mandate(**vars(result.mandate) | {"holdings": terms.pop("holdings")}),
            result.weights.loc[day],
        )
        if result.log.loc[day, "status"] == "rebalanced":
            fund = returns.green.solve(scores, mandate, **terms)
            np.testing.assert_allclose(fund.weights, own, atol=1e-7)
            assert_series_equal(fund.verdicts["verdict"], result.verdicts.loc[day, "verdict"])
        found = gf.audit(own[own != 0].to_dict(), scores, mandate, returns=returns, **terms)
        assert_frame_equal(found.verdicts, result.verdicts.loc[day], rtol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_solve_and_an_audit_replay_each_decision(seed):
    prices, scores = eventful(seed)
    returns, (mandate, timing) = prices.green.to_returns(), strategy(seed, prices)
    result = returns.green.backtest(scores, mandate, rebalance="QE", on_infeasible="hold", **timing)
    assert (result.log["status"] == "rebalanced").sum() >= 6
    assert_replays(result, returns, scores, timing, result.weights.index)
    assert_series_equal(result.portfolio.weights, result.weights.iloc[-1], check_names=False)
    assert_frame_equal(result.portfolio.verdicts, result.verdicts.loc[result.log.index[-1]])


def test_the_real_paris_aligned_fund_is_replayed_and_continued_and_sees_no_future(data, tmp_path):
    returns = gf.read_prices(data / "world_monthly_total_return.csv").green.to_returns()
    carbon = gf.read_scores(data / "world_carbon_2005_2021.csv")
    scores = [carbon, gf.read_scores(data / "world_companies.csv")]
    climate = PARIS | {"emissions": ["scope1", "scope2", "scope3"], "value": "market_cap_musd"}
    terms = INVESTED | {"objective": "tracking", "index_weights": "market_cap_musd"}
    terms |= {"climate": climate, "active_group_limits": {"sector": (-0.02, 0.02)}}
    timing = {"window": 60, "score_lag": "1Y"}
    result = returns.green.backtest(scores, **terms, **timing, rebalance="YE", start="2007-12-01")
    assert_replays(result, returns, scores, timing, result.weights.index[[0, 1, 7, -1]])
    later = returns.index > "2015-12-31"
    other = returns.mask(later[:, None] & (np.random.default_rng(0).random(returns.shape) < 0.05))
    tonnes = carbon["scope3"].mask(carbon["year"] > 2015, 2 * carbon["scope3"])
    changed = [carbon.assign(scope3=tonnes), scores[1]]
    again = other.green.backtest(
        changed, **terms, **timing, rebalance="YE", start="2007-12-01", on_infeasible="hold"
    )
    assert_frame_equal(again.weights[:"2015"], result.weights[:"2015"], check_exact=True)
    assert not again.weights.equals(result.weights)
    result.mandate.to_toml(tmp_path / "live.toml")
    live = returns.green.solve(scores, tmp_path / "live.toml", as_of=result.log.index[-1], **timing)
    assert live.summary["intensity"] == pytest.approx(result.log["target_intensity"].iloc[-1])


@pytest.mark.parametrize("seed", range(8))
def test_later_data_change_nothing_up_to_a_date(seed):
    prices, scores = eventful(seed)
    rng, cut = np.random.default_rng(seed), prices.index[640]
    mandate, timing = strategy(seed, prices)
    later = (prices.index > cut)[:, None]
    other = prices.mask(later & (rng.random(prices.shape) < 0.2)) * np.where(later, 1.1, 1)
    if seed % 3 == 0:  # the market opens at weekends
        other = other.reindex(other.index.union(pd.date_range(cut, other.index[-1])))
        other.loc[cut:, "S7"] = other["S7"].interpolate()
    elif seed % 3 == 1:  # or it skips many days
        other = other[~later[:, 0] | (rng.random(len(other)) < 0.6)]
    changed = scores.copy()
    changed.loc[changed["date"] > cut, ["esg", "evic", "scope1"]] *= 0.5
    both = []
    for closes, table in ((prices, scores), (other, changed)):
        terms = {**timing, "risk_free": 0.03}
        if isinstance(mandate.index_weights, dict) and "S0" not in mandate.index_weights:
            terms["index_weights"] = closes.reindex(prices.index[::130]).ffill()
        returns = closes.green.to_returns()
        result = returns.green.backtest(
            table, mandate, rebalance="QE", on_infeasible="hold", **terms
        )
        audit = gf.audit(
            {"S4": 0.5, "S9": 0.5}, table, mandate, returns=returns, as_of=cut, **terms
        )
        screen = returns.green.screen(table, mandate, as_of=cut, **timing)
        past = (result.weights[:cut], result.verdicts.loc[:cut], result.returns[:cut].to_frame())
        both.append((*past, audit.verdicts, screen, result.weights))
    for one, two in zip(both[0][:-1], both[1][:-1], strict=True):
        assert_frame_equal(one, two, check_exact=True, check_freq=False)
    assert not both[0][-1].equals(both[1][-1])


def test_holidays_in_the_last_week_change_no_earlier_decision():
    prices, scores = gf.load_example()
    prices, terms = prices[-400:], {"window": 126, "max_volatility": 0.15}
    blanked = prices.copy()
    blanked.iloc[-4, :10] = blanked.iloc[-3, 10:] = np.nan
    one, two = (p.green.to_returns().green.backtest(scores, **terms) for p in (prices, blanked))
    assert len(one.weights) == 13
    assert_frame_equal(one.weights, two.weights, check_exact=True)


def test_an_issuer_with_a_halted_class_is_not_bought_past_its_cap():
    prices, scores = gf.load_example()
    prices = prices["2021":].copy()
    prices.loc["2022-06-30", "PEP"] = np.nan
    scores = scores.assign(company=scores.index.str.replace("PEP", "KO"), date="2013-01-01")
    terms = INVESTED | {"issuer": "company", "ucits": True, "objective": "variance"}
    result = prices.green.to_returns().green.backtest(
        scores, column="esg_score", benchmark=0.3, window=252, **terms
    )
    ko, pep = result.weights.loc["2022-06-30", ["KO", "PEP"]]
    assert pep > 0.05 and ko <= max(0, 0.1 - pep) + 1e-9
    verdict = result.verdicts.loc[("2022-06-30", "ucits: each issuer"), "verdict"]
    assert verdict == ("breached" if pep > 0.1 else "met")
