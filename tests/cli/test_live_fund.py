"""A live fund on the command line."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command import main

import greenfolio as gf

CURRENCIES = {"UNITED STATES": "USD", "JAPAN": "JPY", "UNITED KINGDOM": "GBp"}
CURRENCIES |= dict.fromkeys(["GERMANY", "FRANCE", "NETHERLANDS"], "EUR")
HIGH_IMPACT = ["Energy", "Materials", "Industrials", "Utilities"]
SCOPES = ["scope1", "scope2", "scope3"]
COST, MIN_TRADE = 0.001, 2000


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        found, out, err = main(line.split()), *capsys.readouterr()
        assert found == status, err
        return out + err

    return call


@pytest.fixture
def example_files(run):
    prices, scores = gf.load_example()
    prices[-400:].to_csv("p.csv")
    scores.assign(name="=" + scores["name"]).to_csv("s.csv")
    return "p.csv s.csv --long-only --fully-invested --max-weight 20% --objective variance"


class World:
    """The 250 largest stocks in four currencies, with invented share prices."""

    def __init__(self, data):
        levels = pd.read_csv(data / "world_monthly_total_return.csv", index_col=0, parse_dates=True)
        carbon = (
            pd.read_csv(data / "world_carbon_2005_2021.csv").query("2017 <= year <= 2020").dropna()
        )
        companies = pd.read_csv(data / "world_companies.csv", index_col="isin")
        levels = levels["2013-12":"2021-12"].dropna(axis=1).loc[:, lambda each: each.min() > 5]
        years = carbon.groupby("isin").size()
        largest = carbon.query("year == 2018").set_index("isin")["market_cap_musd"]
        usable = companies.index[companies["country"].isin(CURRENCIES)].intersection(levels.columns)
        isins = largest[usable.intersection(years.index[years == 4])].nlargest(250).index
        self.companies = companies.loc[isins, ["name", "sector"]].rename_axis("isin")
        self.currency = companies.loc[isins, "country"].map(CURRENCIES)
        self.lot = 1 + 99 * (self.currency == "JPY")
        # A year's figures are published at the end of the next.
        self.carbon = carbon[carbon["isin"].isin(isins)].assign(
            date=lambda t: (t["year"] + 1).astype(str) + "-12-31"
        )
        self.rates = data / "currencies/eurofxref-hist.csv"
        rates = pd.read_csv(self.rates, index_col=0, parse_dates=True).sort_index()
        rates = rates.assign(EUR=1.0, GBp=100 * rates["GBP"]).reindex(levels.index, method="ffill")
        self.dollars = rates["USD"]
        self.per_euro = rates[self.currency].set_axis(isins, axis=1)
        euros = levels[isins].div(rates["USD"], axis=0)
        euros *= np.random.default_rng(0).uniform(10, 150, 250) / euros.iloc[-1]
        self.local = (euros * self.per_euro).round(2)

    def save(self):
        self.local.to_csv("prices.csv")
        self.carbon.drop(columns=["year", "revenue_musd"]).to_csv("carbon.csv", index=False)
        self.companies.to_csv("companies.csv")
        listings = pd.DataFrame({"currency": self.currency, "lot": self.lot})
        listings.to_csv("listings.csv", index_label="isin")
        values = self.carbon.pivot(index="date", columns="isin", values="market_cap_musd")
        values.div(values.sum(axis=1), axis=0).to_csv("index.csv")

    def euros(self, day):
        return self.local.loc[day] / self.per_euro.loc[day]

    def known(self, day):
        """The published values in euros, the intensities, and the index as it has drifted since."""
        published = self.carbon[self.carbon["date"] <= f"{day:%F}"]
        table = published[published["date"] == published["date"].max()].set_index("isin")
        values = table["market_cap_musd"] / self.dollars[published["date"].max()]
        index = values * self.euros(day) / self.euros(published["date"].max())
        return values, table[SCOPES].sum(axis=1) / values, index / index.sum()


def test_two_years_of_a_paris_aligned_fund(run, data):
    world = World(data)
    world.save()
    inputs = (
        f"prices.csv carbon.csv --with companies.csv --currency EUR --currencies listings.csv "
        f"--exchange-rates {world.rates} --window 60"
    )
    rules = (
        "--objective tracking --index-weights index.csv --long-only --fully-invested --ucits "
        "--max-names 100 --turnover-penalty 3e-5 --climate paris-aligned "
        f"--climate emissions={','.join(SCOPES)} --climate value=market_cap_musd "
        f"--climate high_impact=sector={','.join(HIGH_IMPACT)}"
    )
    # The base has a deeper cut than the fund will, so that the path binds.
    run(
        f"backtest {inputs} {rules} --until 2019-12-31 --rebalance 2018-12-31 "
        "--climate cut=0.62 --save-mandate fund.toml"
    )
    base = gf.Mandate.from_toml("fund.toml").climate["base_intensity"]
    base_values = world.known(pd.Timestamp("2018-12-31"))[0]

    shares, cash, positions, on_path = 0 * world.lot, 0.0, "", 0
    flows = [5e7, *np.resize([0, 2e6, 0, -1.5e6, 0, 123_456.78, -6e6], 24)]
    is_high = world.companies["sector"].isin(HIGH_IMPACT)
    for day, flow in zip(world.local["2019-12":].index, flows, strict=True):
        run(
            f"rebalance {inputs} --mandate fund.toml --as-of {day:%F} {positions} --flow={flow} "
            f"--lot-size listings.csv --cost {COST} --min-trade {MIN_TRADE} -o orders.csv "
            f"--save-positions {day:%F}.csv --climate cut=0.5"
        )
        positions, euros = f"--positions {day:%F}.csv", world.euros(day)
        orders, saved = (pd.read_csv(name, index_col=0) for name in ("orders.csv", f"{day:%F}.csv"))
        trade = orders["trade"].reindex(shares.index, fill_value=0)
        shares = shares + trade
        cash += flow - trade @ euros - COST * (trade.abs() @ euros)
        assert saved["shares"].dropna().to_dict() == shares[shares != 0].to_dict()
        assert saved.loc["(cash)", "value (EUR)"] == pytest.approx(cash, abs=0.005)
        assert orders["local_price"].tolist() == world.local.loc[day, orders.index].tolist()
        assert not (trade % world.lot).any()
        assert (orders.query("after != 0")["value"].abs() >= MIN_TRADE).all()

        weights = shares * euros / (shares @ euros + cash)
        values, intensity, index = world.known(day)
        own = weights @ intensity / weights.sum()
        years = day.year - 2019 + day.day_of_year / (365 + day.is_leap_year)
        path = base * 0.93**years / (values.mean() / base_values.mean())
        assert cash >= 0
        assert weights.sum() >= 0.995
        assert weights.min() >= 0
        assert 90 <= (weights > 0).sum() <= 100
        assert weights.max() <= 0.1
        assert weights[weights > 0.05].sum() <= 0.4
        assert own <= min(path, 0.5 * index @ intensity) * (1 + 1e-9)
        assert weights[is_high].sum() >= index[is_high].sum() - 1e-9
        on_path += own > 0.999 * path
    assert on_path >= 12
    run(
        f"audit {day:%F}.csv --prices {inputs} --mandate fund.toml --climate cut=0.5 "
        f"--as-of {day:%F}"
    )


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_saved_positions_are_read_again_and_pass_the_audit(run, example_files, suffix):
    run(
        f"rebalance {example_files} --cash 250,000.50 --save-positions a.{suffix} "
        "-o orders.xlsx --save-mandate m.toml"
    )
    book = openpyxl.load_workbook("orders.xlsx")
    assert book.sheetnames == ["orders", "positions", "summary", "verdicts", "verdicts_before"]
    assert (book["orders"]["B2"].value[0], book["orders"]["B2"].data_type) == ("=", "s")
    formats = {
        cell.value: book["orders"].cell(2, cell.column).number_format for cell in book["orders"][1]
    }
    assert (formats["Cost"], formats["Held"]) == ("#,##0.00", "#,##0")
    again = json.loads(
        run(f"rebalance p.csv s.csv --mandate m.toml --positions a.{suffix} --format json")
    )
    assert again["orders"] == []
    assert again["summary"]["value"] == pytest.approx(250_000.5)
    assert "No rule is breached" in run(f"audit a.{suffix} s.csv --mandate m.toml --prices p.csv")


def test_a_breach_that_remains_gives_the_status_1(run, example_files):
    said = run(f"rebalance {example_files} --cash 300 --format csv", status=1)
    assert "breach of" in said
    assert "too small" in said


def test_todays_prices_may_be_a_list_with_currencies(run, example_files):
    tickers = pd.read_csv("s.csv", index_col=0).index
    pd.DataFrame({"price": 850.0, "currency": "GBp"}, tickers).to_csv("today.csv")
    money = "--currency EUR --exchange-rates GBP=0.85 --prices today.csv --lot-size 10"
    run(f"rebalance {example_files} --cash 1e6 {money} -o orders.csv")
    orders = pd.read_csv("orders.csv")
    assert orders["value"].tolist() == pytest.approx((10 * orders["trade"]).tolist())
    assert not (orders["trade"] % 10).any()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cash 1e6 --flow 4%", "an amount of money"),
        ("--cash 250.000", "without marks"),
        ("--cash 1e6 --save-positions a.json", "End --save-positions in .csv or .xlsx"),
        ("--cash 1e6 --save-positions a.csv -o a.csv", "name one file"),
        ("--positions s.csv --save-positions s.csv", "s.csv"),
        ("", "--cash"),
    ],
)
def test_bad_flags_name_their_cure(run, example_files, flags, message):
    assert message in run(f"rebalance {example_files} {flags}", status=2)


@pytest.mark.parametrize("command", ["optimize", "compare", "backtest --rebalance YE", "report"])
def test_any_command_saves_its_flags_as_a_mandate(run, example_files, command):
    said = run(f"{command} {example_files} --covariance factor --mean ewma --save-mandate m.toml")
    rules = {"long_only": True, "fully_invested": True, "max_weight": 0.2, "objective": "variance"}
    assert gf.Mandate.from_toml("m.toml") == gf.Mandate(**rules, covariance="factor")
    assert "give --mean each time" in said


def test_pence_that_are_called_pounds_are_noticed(run, example_files):
    today = pd.read_csv("p.csv", index_col=0).iloc[-1]
    today["KO"] *= 100
    today.rename("price").to_csv("today.csv", index_label="ticker")
    assert "KO in today.csv are far" in run(
        f"rebalance {example_files} --cash 1e7 --prices today.csv"
    )


def test_a_fund_does_not_change_its_currency_when_the_flags_are_forgotten(run, example_files):
    money = "--currency EUR --currencies USD --exchange-rates USD=1.06"
    run(f"rebalance {example_files} --cash 1e6 {money} --save-positions a.csv")
    for flags in ("", "--currency EUR"):
        assert "EUR, USD" in run(f"rebalance {example_files} --positions a.csv {flags}", status=2)


def test_an_audit_values_shares_at_the_prices_of_its_date(run, tmp_path):
    days = pd.bdate_range("2024-01-01", periods=60, name="date")
    walks = np.random.default_rng(0).normal(1, 0.01, (60, 2)).cumprod(axis=0)
    pd.DataFrame(walks / walks[-1] * [70, 30], days, ["KO", "PG"]).to_csv("p.csv")
    (tmp_path / "h.csv").write_text(
        "date,ticker,shares,value\n2024-01-02,KO,10,500\n2024-01-02,PG,10,500\n"
    )
    (tmp_path / "s.csv").write_text("ticker,esg\nKO,0.6\nPG,0.6\n")
    run("audit h.csv s.csv --max-weight 0.6")
    run("audit h.csv s.csv --max-weight 0.6 --prices p.csv", status=1)
