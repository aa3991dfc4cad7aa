"""Risk models, forecasts, indices and goals on the command line and in reports."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from command import main
from markets import INVESTED, factor_model_of, market, multiplied_out

import greenfolio as gf

RETURNS, SCORES = market(12, 200)
SCORES = SCORES.assign(date="2014-01-01", beta=SCORES["esg"] + 0.5)
INDEX = RETURNS.mean(axis=1).rename("SPY")
PARTS = factor_model_of(RETURNS)
FUND = "r.csv s.csv --returns --column esg --long-only --fully-invested --max-weight 30%"
TERMS = {"column": "esg", "max_weight": 0.3, **INVESTED}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("r.csv")
    SCORES.to_csv("s.csv", index_label="ticker")
    INDEX.to_csv("spy.csv", index_label="date")

    def call(line, status=0):
        found, out, err = main(line.split()), *capsys.readouterr()
        assert (found, err * (not status)) == (status, "")
        return err if status else out

    return call


def assert_gives(run, flags, fund=FUND, **terms):
    found = pd.read_csv(io.StringIO(run(f"optimize {fund} {flags} --format csv")), index_col=0)
    expected = RETURNS.green.optimize(SCORES, **TERMS, **terms)
    assert found["weight"].tolist() == pytest.approx(expected["weight"].tolist(), abs=1e-7)


def write_model(folder):
    Path(folder).mkdir(parents=True)
    for name, part in zip(
        ("exposures", "factor_covariance", "specific_variance"), PARTS, strict=True
    ):
        part.rename(name).to_csv(f"{folder}/{name}.csv") if part.ndim == 1 else part.to_csv(
            f"{folder}/{name}.csv"
        )


def test_the_new_limits_and_the_factor_model(run):
    assert_gives(
        run,
        "--objective sharpe --covariance factor --factors sector,carbon --max-cvar 2.5% "
        "--exposure-limits beta=0.9:1.2 --group-limits sector=0.1:0.4 --group-limits sector=G1=:0",
        objective="sharpe",
        covariance="factor",
        factors=["sector", "carbon"],
        max_cvar=0.025,
        exposure_limits={"beta": (0.9, 1.2)},
        group_limits={"sector": {"*": (0.1, 0.4), "G1": (None, 0)}},
    )
    assert "factors" in json.loads(run(f"optimize {FUND} --covariance factor --format json"))


def test_a_mean_and_a_covariance_from_files(run):
    mean = 252 * RETURNS.mean()
    mean.rename("mean").to_csv("mean.csv", index_label="ticker")
    pd.DataFrame([-mean, mean], ["2015-01-30", "2015-09-30"]).to_csv(
        "means.csv", index_label="date"
    )
    multiplied_out(*PARTS).to_csv("matrix.csv")
    write_model("model")
    write_model("dated/2015-09-30")
    (2 * multiplied_out(*PARTS)).to_csv("dated/2015-01-30.csv")
    for means, risk in (("mean.csv", "matrix.csv"), ("means.csv", "model"), ("mean.csv", "dated")):
        flags = f"--mean {means} --covariance {risk} --risk-aversion 20"
        assert_gives(run, flags, mean=mean, covariance=gf.FactorModel(*PARTS), risk_aversion=20)
    assert "rebalances" in run(f"backtest {FUND} --mean means.csv --covariance dated")
    Path("dated/notes.txt").write_text("")
    assert "each named by a date" in run(f"optimize {FUND} --covariance dated", 2)


def test_an_index_from_a_column_or_a_file_of_returns_or_levels(run):
    both = RETURNS.assign(SPY=INDEX)
    both.to_csv("both.csv")
    levels = (1 + INDEX).cumprod()
    levels[pd.Timestamp("2014-12-31")] = 1.0
    (4000 * levels).to_csv("levels.csv", index_label="date")
    terms = {"objective": "tracking", "index_returns": INDEX}
    assert_gives(
        run, "--objective tracking --index-returns SPY", FUND.replace("r.csv", "both.csv"), **terms
    )
    for source in ("spy.csv", "levels.csv", "both.csv:SPY"):
        assert_gives(run, f"--objective tracking --index-returns {source}", **terms)
    assert "--index-returns both.csv:S0" in run(f"optimize {FUND} --index-returns both.csv", 2)


@pytest.mark.parametrize("suffix", ["html", "xlsx"])
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (
            "--objective rating --max-tracking-error 4% --benchmark 0.1 --rebalance QE",
            "basis point of tracking error buys",
        ),
        ("--objective sharpe --max-cvar 2.5% --covariance factor", "of Sharpe ratio"),
    ],
)
def test_reports_speak_of_the_goal(run, flags, words, suffix):
    run(f"report {FUND} --index-returns spy.csv {flags} -o out.{suffix}")
    if suffix == "html":
        text = Path("out.html").read_text(encoding="utf-8")
    else:
        text = "".join(each.to_csv() for each in pd.read_excel("out.xlsx", None).values())
    assert words in text
    assert ("Risk by factor" in text or "sector=G0" in text) == ("factor" in flags)


@pytest.mark.parametrize("command", ["compare", "frontier --points 3", "backtest"])
@pytest.mark.parametrize("goal", ["rating --max-volatility 0.2", "sharpe --max-cvar 0.03"])
def test_every_command_takes_each_goal(run, command, goal):
    out = run(f"{command} {FUND} --index-returns spy.csv --covariance factor --objective {goal}")
    assert "tracking_error" in out


def test_a_flag_says_which_limits_of_the_mandate_it_replaces(run, capsys):
    group = SCORES["sector"].iloc[0]
    gf.Mandate(group_limits={"sector": (0, 0.9)}).to_toml("m.toml")
    main(f"optimize {FUND} --mandate m.toml --group-limits sector={group}=:50%".split())
    assert "rules on sector are lifted" in capsys.readouterr().err
    run(f"optimize {FUND} --mandate m.toml --group-limits sector=:80%")


def test_an_index_in_percent_beside_prices(run):
    (1 + RETURNS).cumprod().to_csv("p.csv")
    (100 * INDEX).to_csv("percent.csv", index_label="date")
    line = "optimize p.csv s.csv --column esg --objective tracking --long-only --index-returns"
    assert run(f"{line} percent.csv --percent") == run(f"{line} spy.csv")
