"""Bad input gets an error that names the cause, the assets and the cure."""

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market

import greenfolio as gf

RETURNS, TABLE = market(5)
ESG = TABLE["esg"]


def with_cell(value):
    returns = RETURNS.astype(object) if isinstance(value, str) else RETURNS.copy()
    returns.iloc[7, 2] = value
    return returns


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (100 * (1 + RETURNS).cumprod(), "prices.*S0.*to_returns"),
        (1 + RETURNS, "prices.*S0.*to_returns"),
        (RETURNS.assign(S1=0.2 * (1 + RETURNS["S1"]).cumprod()), "prices.*S1 are"),
        (100 * RETURNS, "S0.*percent.*100"),
        (RETURNS.assign(S4=100 * RETURNS["S4"]), "of S4 look like percent"),
        ((25 * RETURNS).clip(-0.9), "percent.*100"),
        (with_cell("oops"), "'oops'.*S2 at 2015-01-12"),
        (with_cell(np.inf), "Infinity.*S2 at 2015-01-12"),
        (pd.concat([RETURNS, RETURNS.iloc[[3]]]), "Duplicate dates.*2015-01-06"),
        (RETURNS.rename(columns={"S1": "s0"}), "Duplicate tickers.*S0, s0"),
        (RETURNS.assign(S3=0.0), "S3 never change"),
        (RETURNS.assign(S3=0.0001), "S3 never change"),
        (RETURNS.add_prefix("X"), "no ticker in common.*XS0.*S0"),
        (RETURNS.head(2), "No asset has the 3 returns"),
        (RETURNS.head(0), "empty"),
        (RETURNS * np.nan, "empty"),
    ],
)
def test_bad_returns(returns, message):
    with pytest.raises(gf.InputError, match=message):
        returns.green.optimize(ESG, **INVESTED)


@pytest.mark.parametrize(
    ("scores", "terms", "message"),
    [
        (100 * ESG, {}, r"outside \[0, 1\].*S0.*scale="),
        (100 * ESG, {"scale": "msci"}, "outside the scale msci.*S0"),
        (ESG.astype(object).mask(ESG.index == "S1", "good"), {}, "S1 is 'good'"),
        (pd.concat([ESG, pd.Series({"s1": 0.001})]), {}, "conflicting rows for s1"),
        (TABLE.rename(columns={"esg": "total"}), {}, "column=, one of: 'total', 'carbon'"),
        (TABLE, {"column": "esq"}, "Did you mean 'esg'"),
        (list(ESG), {}, "a Series, a dict or a DataFrame"),
        ("esg.csv", {}, "read_scores"),
        (ESG, {"scale": "sustainalitics"}, "Did you mean 'sustainalytics'"),
        (ESG, {"benchmark": 0.6, "demand": 0.5}, "demand=0.5 is less green than benchmark=0.6"),
        (100 * ESG, {"scale": "sustainalytics", "benchmark": 20, "demand": 25}, "at or below"),
        (ESG, {"benchmark": 20}, "benchmark=20 lies outside"),
        (ESG, {"benchmark": "best"}, "'median'"),
        (ESG, {"demand": 0.99}, "greener than every rating"),
        (ESG, {"risk_free": 5}, "risk_free=0.05 for 5%"),
        (ESG, {"risk_free": pd.Series({"2015-01-01": 5.0})}, "risk_free=0.05"),
        (ESG, {"max_wieght": 0.1}, "Did you mean 'max_weight'"),
        (ESG, {"max_weight": [0.3] * 5}, "by ticker"),
        (ESG, {"long_only": "no"}, "long_only must be true or false"),
        (ESG, {"risk_aversion": 0}, "above 0"),
        (ESG, {"method": "grean"}, "Did you mean 'green'"),
        (ESG, {"mean": "capm"}, "historical"),
        (ESG, {"covariance": "shrunk"}, "ledoit-wolf"),
        (ESG, {"mean": ESG.drop("S2")}, "no entry for S2"),
        (ESG, {"max_turnover": 0.1}, "need holdings"),
        (ESG, {"max_tracking_error": 0.1}, "needs index_weights"),
        (ESG, {"max_tracking_error": 0.1, "index_weights": {"Z": 1}}, "members Z have no returns"),
        (ESG, {"max_turnover": 1, "holdings": {"S0": 60, "S1": 40}}, "percent"),
        (ESG, {"group_limits": {"sector": (0, 1)}}, "whole score table"),
        (TABLE, {"group_limits": {"sector": {"G9": (0, 1)}}}, "'G9', which is no sector"),
        (TABLE, {"metric_limits": {"sector": (0, 1)}}, "needs numbers.*S0"),
    ],
)
def test_bad_scores_and_keywords(scores, terms, message):
    with pytest.raises(gf.InputError, match=message):
        RETURNS.green.optimize(scores, **terms)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[0.04, 0.01], [0.02, 0.04]], "not symmetric for A, B"),
        ([[0.04, 0.05], [0.05, 0.04]], "not positive definite.*A, B"),
        ([[0.04, 0.04], [0.04, 0.04]], "not positive definite.*A, B"),
        ([[0.04, 0], [0, -0.01]], "not positive definite: B"),
        ([[0.04]], "shape"),
    ],
)
def test_bad_covariance(covariance, message):
    with pytest.raises(gf.InputError, match=message):
        gf.solve({"A": 0.05, "B": 0.06}, covariance, {"A": 0.2, "B": 0.8})


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"exclude": ["S9"]}, "unknown tickers: S9"),
        ({"max_weight": {"S9": 0.1}}, "unknown tickers: S9"),
        ({"max_weight": 5}, "give 0.05"),
        ({"max_volatility": 15}, "give 0.15"),
    ],
)
def test_a_limit_that_does_nothing_is_pointed_out(terms, message):
    with pytest.warns(gf.DataWarning, match=message) as caught:
        RETURNS.green.optimize(ESG, **INVESTED, **terms)
    assert caught[0].filename == __file__
