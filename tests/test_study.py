"""The study's intervals cover what they claim, and its tables follow from its funds."""

import shutil
from pathlib import Path

import funds
import intervals
import numpy as np
import pandas as pd
import pytest
import run
import simulation
import tables
from scipy import stats


def test_a_return_has_the_t_interval_of_its_years():
    monthly = np.random.default_rng(0).normal(size=180)
    yearly = monthly.reshape(15, 12).sum(axis=1)
    expected = stats.ttest_1samp(yearly, 0).confidence_interval()
    assert intervals.of_return(monthly) == pytest.approx((yearly.mean(), *expected))


def test_a_risk_is_the_annual_deviation():
    own, control = np.random.default_rng(1).normal(0.3, [[2], [1]], (2, 180))
    risks = [12**0.5 * np.std(each, ddof=1) for each in (own, control)]
    assert intervals.of_risk(own).value == pytest.approx(risks[0])
    assert intervals.of_added_risk(own, control).value == pytest.approx(risks[0] - risks[1])


def test_the_intervals_cover_wherever_the_study_gives_one():
    coverage = {name: share for name, share, _ in simulation.trials(4000)}
    assert coverage.pop("rating, autocorrelation 0.99") < 0.85
    assert all(0.925 < share < 0.985 for share in coverage.values()), coverage


@pytest.fixture(scope="module")
def walked():
    """Every fund of the study, over two years of a small invented world."""
    rng, names = np.random.default_rng(2), [f"S{i}" for i in range(300)]
    months = pd.date_range("2003-01-31", "2009-12-31", freq="ME")
    returns = rng.normal(0.005, 0.04, (84, 1)) + rng.normal(0, 0.05, (84, 300))
    dated = pd.DataFrame({"date": pd.Timestamp("2005-12-31")}, names)
    scopes = {f"scope{n}": rng.lognormal(10, 1.5, 300) for n in (1, 2, 3)}
    world = funds.World(
        pd.DataFrame(returns, months, names),
        dated.assign(esg=rng.uniform(10, 90, 300)),
        dated.assign(**scopes, market_cap_musd=1000.0),
        pd.DataFrame({"sector": [*funds.HIGH_IMPACT, "Financials", "Health Care"] * 38})
        .head(300)
        .set_axis(names),
        pd.DataFrame(1000.0, pd.to_datetime(["2006-12-31"]), names),
    )
    return funds.run_funds(world, jobs=1)[0]


def test_the_page_gets_the_figures_of_the_funds(walked, tmp_path):
    page = Path(shutil.copy(run.PAGE, tmp_path))
    run.publish(walked, pd.DataFrame({"figure": ["none"]}), page)
    text = page.read_text(encoding="utf-8")
    error = 1e4 * walked["rating", "index+10%"].summary["tracking_error"]["portfolio"]
    assert tables.rating(walked)["tracking error"][1].startswith(f"{error:.0f} (")
    assert run.markdown(tables.rating(walked)) in text
    assert tables.paris(walked)["year"].tolist() == ["2008", "2009", "all"]
    assert "| 2022 |" not in text
    assert text.endswith(run.PAGE.read_text(encoding="utf-8").partition("<!-- /coverage -->")[2])
    assert (tmp_path / "img/study.png").exists()
