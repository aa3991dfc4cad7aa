"""An empty cell in a dated index, against indices of a fixed number of shares."""

from pathlib import Path

import numpy as np
import pytest
from markets import INVESTED, market

import greenfolio as gf

RETURNS, SCORES = market(5, 200)
SCORES = SCORES.assign(date="2014-01-01")
PRICES = (1 + RETURNS).cumprod()
VALUES = (PRICES * [5, 4, 3, 2, 1]).iloc[::20]
DAY, LAST = VALUES.index[5], VALUES.index[-1]
TRACKER = INVESTED | {"objective": "tracking", "benchmark": 0.01}


def index_on(day, weights, returns=RETURNS):
    table = returns.green.optimize(SCORES, index_weights=weights, as_of=day, **TRACKER)
    return table["index_weight"].iloc[:-1].tolist()


def shares_of(values):
    return pytest.approx((values.fillna(0) / values.sum()).tolist())


def blank(table, days, ticker="S0"):
    table = table.copy()
    table.loc[days, ticker] = np.nan
    return table


def long(table):
    return (
        table.rename_axis("date").reset_index().melt("date", var_name="ticker", value_name="weight")
    )


@pytest.mark.parametrize("unit", [lambda x: x, lambda x: x.div(x.sum(axis=1), axis=0)])
@pytest.mark.parametrize("rows", [slice(100, 101), slice(98, 125)])
def test_a_member_without_a_price_keeps_its_drifted_weight(unit, rows):
    prices = blank(PRICES, PRICES.index[rows])
    returns, values = prices.green.to_returns(), prices * [5, 4, 3, 2, 1]
    weights, later = unit(values.iloc[::20]), PRICES.index[rows.stop + 3]
    assert index_on(later, weights, returns) == shares_of(values.loc[later])
    walked = returns.green.backtest(SCORES, index_weights=weights, window=70, **TRACKER)
    expected = values.ffill().sum(axis=1).pct_change().loc[walked.returns.index]
    assert walked.index_returns.tolist() == pytest.approx(expected.tolist())


def test_a_blank_weight_in_a_long_table_keeps_the_member(tmp_path):
    table = long(blank(VALUES, DAY))
    gf.Mandate(index_weights=table).to_toml(tmp_path / "m.toml")
    stored = gf.Mandate.from_toml(tmp_path / "m.toml")
    assert stored == gf.Mandate(index_weights=table)
    for weights in (table, stored.index_weights):
        with pytest.warns(gf.DataWarning, match=f"blank weight for S0 on {DAY.date()}"):
            assert index_on(DAY, weights) == shares_of(VALUES.loc[DAY])
    with pytest.warns(gf.DataWarning, match="no earlier one, for S0"):
        index_on(DAY, table[table["date"] >= DAY])


@pytest.mark.parametrize(("day", "message"), [(DAY, "comes straight back"), (LAST, "last date")])
@pytest.mark.parametrize("shape", [lambda x: x, lambda x: long(x).dropna()])
def test_a_member_with_a_price_has_left_but_that_may_be_a_slip(day, message, shape):
    values = blank(VALUES, day)
    with pytest.warns(gf.DataWarning, match=message):
        assert index_on(day, shape(values)) == shares_of(values.loc[day])
    with pytest.warns(gf.DataWarning, match=message):
        RETURNS.green.backtest(SCORES, index_weights=shape(values), window=70, **TRACKER)


def test_a_member_that_leaves_for_good_or_at_0_needs_no_warning():
    gone = blank(VALUES, VALUES.index[5:])
    assert (
        index_on(DAY, gone)
        == index_on(DAY, blank(VALUES, DAY).fillna(0))
        == shares_of(gone.loc[DAY])
    )


def test_a_stored_mandate_with_a_blank_weight_opens_whole():
    stored = gf.Mandate.from_toml(Path(__file__).parents[1] / "stored/mandate-v1-blank-weight.toml")
    with pytest.warns(gf.DataWarning, match="blank weight for ALFA"):
        assert gf.screen({"ALFA": 1, "BRAV": 0}, stored)["benchmark"].tolist() == pytest.approx(
            [0.3] * 2
        )
