"""Examples from Roncalli's Handbook of Sustainable Finance, to the digits that were printed."""

import json

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED
from scipy.optimize import brentq

import greenfolio as gf

TRACKER = {"objective": "tracking", "index_weights": "index", "demand": False, **INVESTED}


def read(data, name):
    return json.loads((data / "textbook" / f"{name}.json").read_text())


def printed(figures, decimals):
    return pytest.approx(figures, abs=0.5 * 10**-decimals)


def carbon_cut(cut, **more):
    return gf.Limit("carbon_intensity", max=f"(1 - {cut}) * index", **more)


def stock_limits(case):
    limits = [carbon_cut(case["cut"])] if "cut" in case else []
    if "score_gain" in case:
        limits.append(gf.Limit("score", min=f"index + {case['score_gain']}"))
    if case.get("sector_neutral"):
        limits.append(gf.Limit(by="sector", min="index", max="index"))
    if "cut_within_sector_1" in case:
        cut = case["cut_within_sector_1"]
        limits.append(carbon_cut(cut, average=True, where="sector == 1", name="sector 1"))
    return limits


@pytest.fixture
def stocks(data):
    return read(data, "roncalli_carbon_and_score")


def stock_table(book):
    return pd.DataFrame(book["inputs"]).drop(columns=["corr", "vol"]).rename(index="S{}".format)


def stock_tracker(book, case):
    table, vol = stock_table(book), book["inputs"]["vol"]
    covariance = np.outer(vol, vol) * book["inputs"]["corr"]
    terms = {"column": "score", "scale": (-3, 3), "limits": stock_limits(case), **TRACKER}
    return gf.solve(pd.Series(0.0, table.index), covariance, table, **terms)


def sector_intensities(book, weights):
    """As the verdicts of a limit on each sector's average show them."""
    limit = gf.Limit("carbon_intensity", average=True, by="sector", max="index", name="own")
    terms = {"column": "score", "scale": (-3, 3), "index_weights": "index", "demand": False}
    verdicts = gf.audit(weights, stock_table(book), limits=[limit], **terms).verdicts
    return verdicts.loc[["own[sector=1] max", "own[sector=2] max"]]


@pytest.mark.parametrize("number", range(4))
def test_a_tracker_with_less_carbon_and_a_better_score(stocks, number):
    case = stocks["cases"][number]
    fund = stock_tracker(stocks, case)
    assert (100 * fund.weights).tolist() == printed(case["weights_pct"], 2)
    assert 1e4 * fund.summary["tracking_error"] == printed(case["te_bp"], 3)
    assert set(fund.verdicts["verdict"]) == {"met"}


@pytest.mark.parametrize("number", range(2))
def test_a_carbon_target_within_a_sector(stocks, number):
    case = stocks["sector_target"][number]
    rows = sector_intensities(stocks, stock_tracker(stocks, case).weights)
    assert rows["value"].tolist() == printed(case["sector_intensity"], 3)
    assert rows["limit"].tolist() == printed(stocks["index_sector_intensity"], 3)


@pytest.fixture
def bonds(data):
    return read(data, "roncalli_bonds_9")


def bond_table(book):
    columns = {key: each for key, each in book["inputs"].items() if key != "phi"}
    return pd.DataFrame(columns).rename(index="B{}".format)


def bond_tracker(book, cut):
    """The book's objective is a tracking variance, under this covariance. Its scale is free."""
    table, (own, duration, spread) = bond_table(book), book["inputs"]["phi"]
    sector, md, dts = (table[column].to_numpy() for column in ("sector", "md", "dts"))
    shared = duration * np.outer(md, md) + spread * np.outer(dts, dts)
    covariance = (own * np.eye(len(table)) + np.equal.outer(sector, sector) * shared) / 1e5
    limits = [carbon_cut(cut), gf.Limit(by="asset", min="0.25 * index", max="4 * index")]
    return gf.solve(pd.Series(0.0, table.index), covariance, table, limits=limits, **TRACKER)


@pytest.mark.parametrize("number", range(3))
def test_a_bond_tracker_with_less_carbon(bonds, number):
    case, table = bonds["cases"][number], bond_table(bonds)
    fund = bond_tracker(bonds, case["cut"])
    assert fund.summary["active_share"] == printed(case["active_share"], 4)
    assert fund.weights @ table["md"] == printed(case["md"], 4)
    assert fund.weights @ table["dts"] == printed(case["dts"], 4)


def test_the_largest_cut_for_the_bonds(bonds):
    largest = bonds["largest_cut_on_its_grid_pct"] / 100
    assert set(bond_tracker(bonds, largest).verdicts["verdict"]) == {"met"}
    with pytest.raises(gf.InfeasibleError):
        bond_tracker(bonds, largest + 0.01)


@pytest.fixture
def tastes(data):
    return read(data, "pastor_stambaugh_taylor")


def investor(book, gamma, green, taste):
    """The book's objective over gamma. A scale from -1 to 1 has two units of greenness."""
    given = book["inputs"]
    numbers = np.arange(1, given["n"] + 1)
    vol = pd.Series(0.1 + 0.2 * np.exp(-np.ceil(numbers / 2) / 6), [f"S{i}" for i in numbers])
    correlation = given["correlation"] + (1 - given["correlation"]) * np.eye(given["n"])
    return gf.solve(
        given["risk_free"] + given["sharpe_of_each_asset"] * vol,
        np.outer(vol, vol) * correlation,
        pd.Series(green, vol.index),
        scale=(-1, 1),
        demand=False,
        risk_free=given["risk_free"],
        risk_aversion=1 / gamma,
        esg_preference=2 * gamma * taste,
        **INVESTED,
    )


def without_taste(book, gamma):
    return investor(book, gamma, book["tables"][0]["green"], 0)


@pytest.fixture
def gamma(tastes):
    """The risk tolerance that gives a volatility of 20%. The book prints only four digits."""
    return brentq(lambda each: without_taste(tastes, each).summary["volatility"] - 0.2, 3, 6)


def test_an_investor_without_a_taste_for_green(tastes, gamma):
    assert gamma == printed(tastes["inputs"]["gamma"], 3)
    weights = without_taste(tastes, gamma).weights
    assert (100 * weights).tolist() == printed(tastes["no_taste_weights_pct"], 3)


@pytest.mark.parametrize("table", range(2))
@pytest.mark.parametrize("number", range(3))
def test_an_investor_with_a_taste_for_green(tastes, gamma, table, number):
    green, case = tastes["tables"][table]["green"], tastes["tables"][table]["cases"][number]
    weights = investor(tastes, gamma, green, case["taste"]).weights
    assert (100 * weights).tolist() == printed(case["weights_pct"], 3)
