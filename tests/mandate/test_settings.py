"""Settings that a mandate holds beside its rules act as the same keywords of a call."""

import pandas as pd
import pytest
from command import main

import greenfolio as gf

PRICES, SCORES = gf.load_example()
RETURNS = PRICES["2020":].green.to_returns()
DATED = SCORES.assign(date="2013-01-01")
FUND = {"long_only": True, "fully_invested": True, "max_weight": 0.2, "objective": "variance"}
HELD = {"window": "1Y", "score_lag": "3M", "covariance": "factor", "factors": ["sector"]}
#: KO turns brown on the last day of November 2022.
REVISED = pd.DataFrame(
    {"esg": [0.9, 0.1, 0.6], "date": ["2020-01-01", "2022-11-30", "2020-01-01"]}, ["KO", "KO", "PG"]
)


def test_a_solve_uses_them_and_a_keyword_wins():
    mandate, green = gf.Mandate(**FUND, **HELD), RETURNS.green
    assert green.optimize(DATED, mandate).equals(green.optimize(DATED, **FUND, **HELD))
    plain = {"window": None, "covariance": RETURNS.cov() * 252}
    assert green.optimize(DATED, mandate, **plain).equals(green.optimize(DATED, **FUND, **plain))


def test_a_backtest_uses_them_and_keeps_only_those_that_its_mandate_held():
    held = RETURNS.green.backtest(DATED, gf.Mandate(**FUND, **HELD), rebalance="YE", score_lag="1M")
    given = RETURNS.green.backtest(DATED, **FUND, **HELD, rebalance="YE")
    assert held.weights.equals(given.weights)
    assert given.mandate == gf.Mandate(**FUND)
    assert held.mandate == gf.Mandate(**FUND, **HELD | {"score_lag": "1M"})


def test_a_held_lag_applies_or_is_named():
    mandate = gf.Mandate(benchmark=0.5, **HELD)
    assert gf.screen(REVISED, mandate, as_of="2022-12-31").loc["KO", "score"] == 0.9
    with pytest.warns(gf.DataWarning, match="score_lag.*as_of="):
        assert gf.screen(REVISED, mandate).loc["KO", "score"] == 0.1


def test_settings_that_a_call_cannot_use_are_quiet():
    mandate = gf.Mandate(benchmark=0.5, currency="USD", **HELD)
    gf.audit({"KO": 1}, SCORES, mandate)
    gf.screen(SCORES, mandate)
    gf.solve(RETURNS.mean() * 252, RETURNS.cov() * 252, SCORES, mandate, **FUND)


def test_a_held_currency_serves_the_rates_of_a_call():
    book = pd.DataFrame({"value": [100, 1000], "currency": ["EUR", "SEK"]}, ["A", "B"])
    scores, rates = {"A": 0.2, "B": 0.8}, {"EUR": 1, "SEK": 10}
    audit = gf.audit(book, scores, gf.Mandate(currency="EUR"), exchange_rates=rates)
    assert audit.summary["rating"] == pytest.approx(0.5)
    gf.screen(scores, gf.Mandate(currency="EUR"), exchange_rates=rates)


def test_they_are_held_in_a_form_that_a_file_can_take():
    spans = gf.Mandate(window=pd.DateOffset(years=3), score_lag=pd.Timedelta(days=90))
    assert spans == gf.Mandate(window="3Y", score_lag="90D")
    with pytest.raises(gf.InputError, match="by name"):
        gf.Mandate(covariance=RETURNS.cov())
    with pytest.warns(gf.GreenfolioWarning, match="cannot hold"):
        gf.screen(DATED, spans, score_lag=pd.offsets.BDay(5), as_of="2020-01-01")


def test_the_command_line_saves_them_and_converts_files_by_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h.csv").write_text("ticker,value,currency\nA,100,EUR\nB,1000,SEK\n")
    (tmp_path / "s.csv").write_text("ticker,esg\nA,0.2\nB,0.8\n")
    line = "audit h.csv s.csv --exchange-rates SEK=10 --max-weight 0.5"
    assert main(f"{line} --currency EUR --window 250 --save-mandate m.toml".split()) == 0
    assert gf.Mandate.from_toml("m.toml") == gf.Mandate(max_weight=0.5, currency="EUR", window=250)
    capsys.readouterr()
    assert main(f"{line} --mandate m.toml".split()) == 0
    assert not capsys.readouterr().err
