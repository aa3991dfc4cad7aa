"""Scores as a list of tables."""

import pandas as pd
import pytest
from command import main
from markets import INVESTED, market

import greenfolio as gf

ISINS = {"AAPL": "US0378331005", "MSFT": "US5949181045", "BRK.B": "US0846707026"}
ESG = pd.DataFrame({"esg": [0.9, 0.6, 0.2]}, list(ISINS))
LIMITS = {"metric_limits": {"carbon": (None, 45)}, "group_limits": {"sector": (0, 0.4)}, **INVESTED}


def test_a_list_equals_the_joined_table():
    returns, scores = market(20)
    expected = returns.green.solve(scores, **LIMITS).weights
    stale = scores[["carbon"]].assign(carbon=1.0, year=2013)
    carbon = pd.concat([scores[["carbon"]].assign(year=2014), stale]).rename(str.lower)
    sectors = scores["sector"][::-1].rename_axis("Symbol").reset_index()
    for tables in ([scores["esg"], carbon, sectors], (sectors, scores["esg"].to_dict(), carbon)):
        assert returns.green.solve(tables, **LIMITS).weights.equals(expected)
    assert returns.green.solve([scores], **LIMITS).weights.equals(expected)


@pytest.mark.parametrize("label", ["MSFT", ISINS["MSFT"], "MSFT UW Equity"])
def test_a_table_with_both_links_tickers_to_isins(label):
    carbon = pd.DataFrame({"isin": ISINS.values(), "carbon": [10, 20, 30]})
    link = pd.DataFrame({"ticker": ["aapl", "MSFT", "BRK-B"], "ISIN": ISINS.values()})
    found = gf.audit({label: 1}, [ESG, carbon, link], metric_limits={"carbon": (None, 5)})
    assert found.summary["rating"] == 0.6
    assert found.breaches["value"].tolist() == [20]


def test_one_ticker_for_two_companies_joins_by_code():
    esg = pd.DataFrame({"ticker": "PRU", "isin": ["GB0007099541", "US7443201022"], "esg": [1, 0]})
    carbon = pd.DataFrame({"isin": ["US7443201022", "GB0007099541"], "carbon": [7, 3]})
    found = gf.audit({"GB0007099541": 1}, [esg, carbon], metric_limits={"carbon": (None, 1)})
    assert (found.summary["rating"], found.breaches["value"].item()) == (1, 3)


def test_what_did_not_match_is_said():
    carbon = pd.Series({"AAPL": 1, "MSFT": 2, "BERK": 3}, name="carbon")
    returns = pd.DataFrame(0.0, range(3), list(ISINS))
    with pytest.warns(gf.DataWarning, match="table 2 has no row for 1 .* BRK.B. Its rows for BERK"):
        returns.green.screen([ESG, carbon])


def test_a_column_twice_must_agree():
    assert gf.screen([ESG, ESG.rename(columns=str.upper) + 1e-13])["score"].tolist() == [
        0.9,
        0.6,
        0.2,
    ]
    assert len(gf.screen([ESG.assign(date="2020-01-01"), ESG])) == 3
    other = ESG.replace(0.6, 0.5)
    for pair in ([ESG, other], [ESG.assign(year=2020), other.assign(year=2021)]):
        with pytest.raises(gf.InputError, match=r"'esg' is in table 1 and table 2.*MSFT.*drop\("):
            gf.screen(pair)
    names = [
        pd.Series({"AAPL": "Apple", "MSFT": name, "BRK.B": None}, name="name")
        for name in ("Microsoft", "Tesco")
    ]
    with pytest.warns(gf.DataWarning, match="name 1 companies differently"):
        gf.screen([ESG, *names])


def test_a_backtest_lags_the_dated_tables_and_warns_of_the_others():
    returns, scores = market(20)
    later = scores[["esg"]].assign(date="2015-06-15")
    terms = {"window": 60, "score_lag": "3M", **LIMITS}
    whole = returns.green.backtest(scores.assign(date="2015-06-15"), **terms)
    with pytest.warns(gf.LookAheadWarning, match="^carbon have no dates"):
        joined = returns.green.backtest([later, scores[["carbon", "sector"]]], **terms)
    assert str(joined.log.index[0].date()) == "2015-09-30"
    assert joined.returns.equals(whole.returns)


def test_the_command_line_adds_tables_and_chooses_columns(tmp_path, capsys):
    esg, more = str(tmp_path / "esg.csv"), str(tmp_path / "more.csv")
    ESG.rename_axis("ticker").to_csv(esg)
    ESG.assign(esg=0.5, msci=["B", "AA", "A"]).rename_axis("ticker").to_csv(more)
    assert main(["screen", esg, "--with", more]) == 2
    assert "--with FILE:A,B" in capsys.readouterr().err
    flags = ["--with", f"{more}:msci", "--raters", "msci:scale=msci,benchmark=BBB"]
    assert main(["screen", esg, *flags]) == 0
    assert "-0.5000" in capsys.readouterr().out
