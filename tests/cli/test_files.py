"""The command line's files: currencies, layouts of the index, sheets, and what may be written."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from command import main
from markets import INVESTED, market
from texts import CASES

import greenfolio as gf

RETURNS, SCORES = market(4, 60, freq="ME")
PRICES = (100 * (1 + RETURNS).cumprod()).rename_axis("date")
CALM = "--long-only --fully-invested --objective variance --benchmark 0.01"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("p.csv")
    SCORES.to_csv("s.csv", index_label="ticker")
    return lambda line: (main(line.split()), *capsys.readouterr())


def column(run, line, name="weight", part="weights"):
    status, out, err = run(f"{line} --format json")
    assert (status, err) == (0, "")
    return [row[name] for row in json.loads(out)[part]]


def long(table, name):
    return table.reset_index().melt("date", var_name="ticker", value_name=name)


def test_prices_in_several_currencies(run):
    rates = pd.DataFrame({"USD": 1.1, "SEK": 10 + RETURNS["S0"].cumsum()}, PRICES.index)
    rates.to_csv("ecb.csv")
    codes = pd.Series(["SEK", "SEK", "USD", "EUR"], PRICES.columns, name="currency")
    codes.to_csv("codes.csv", index_label="ticker")
    local = PRICES * rates.assign(EUR=1)[codes].to_numpy()
    local.to_csv("wide.csv")
    long(local, "close").join(codes, on="ticker").to_csv("long.csv", index=False)
    expected = pytest.approx(column(run, f"optimize p.csv s.csv {CALM}"))
    euros = f"s.csv {CALM} --currency EUR --exchange-rates ecb.csv"
    assert column(run, f"optimize long.csv {euros}") == expected
    assert column(run, f"optimize wide.csv {euros} --currencies codes.csv") == expected
    assert "names no currency" in run(f"optimize wide.csv {euros}")[2]
    assert "different currencies" in run(f"optimize long.csv s.csv {CALM}")[2]
    assert "--exchange-rates" in run(f"optimize long.csv s.csv {CALM} --currency EUR")[2]


def test_holdings_in_several_currencies(run):
    shutil.copy(CASES / "holdings_in_three_currencies.csv", "h.csv")
    Path("q.csv").write_text("ticker,esg\nQAA,0.5\nQBB,0.5\nQCC,0.5")
    status, _, err = run("audit h.csv q.csv")
    assert status == 2 and "--currency, --exchange-rates" in err
    line = "audit h.csv q.csv --currency EUR --exchange-rates SEK=11,CHF=0.93"
    assert column(run, line, part="holdings") == pytest.approx([1 / 3] * 3 + [0])


def test_holdings_are_converted_at_the_rate_of_as_of(run):
    Path("h.csv").write_text("Ticker,Currency,Market Value\nS0,EUR,60000\nS1,SEK,320000")
    Path("fx.csv").write_text("Date,EURSEK\n2012-08-15,8\n2024-01-02,11")
    line = "audit h.csv s.csv --currency EUR --exchange-rates fx.csv --as-of 2012-08-15"
    assert column(run, f"{line} --benchmark 0.01", part="holdings") == pytest.approx([0.6, 0.4, 0])


def datastream(values):
    head = (
        "Name,"
        + ",".join(f"{t} - MARKET VALUE" for t in values)
        + "\nCode,"
        + ",".join(f"{t}(MV)" for t in values)
    )
    Path("i.csv").write_text(f"{head}\n{values.to_csv(header=False)}")


def folder(values):
    Path("i.csv").mkdir()
    for ticker, each in values.items():
        each.rename("Market Cap").to_csv(f"i.csv/{ticker}.csv")


def in_kronor(values):
    table = long(values * [11, 1, 1, 1], "market value")
    table.assign(ccy=(table["ticker"] == "S0").map({True: "SEK", False: "EUR"})).to_csv(
        "i.csv", index=False
    )


@pytest.mark.parametrize(
    "save",
    [
        lambda values: values.to_csv("i.csv"),
        lambda values: values.to_parquet("i.csv"),
        lambda values: values.T.to_csv("i.csv", index_label="ticker"),
        lambda values: long(values, "weight").to_csv("i.csv", index=False),
        lambda values: (
            long(values, "MV")
            .set_axis(["Pvm", "Osake", "Arvo"], axis=1)
            .to_csv("i.csv", index=False)
        ),
        datastream,
        folder,
        in_kronor,
    ],
)
def test_the_index_in_every_layout_of_prices(run, save):
    values = (PRICES * [4, 3, 2, 1]).iloc[[10, 30, 50]]
    save(values)
    line = f"optimize p.csv s.csv {CALM} --index-weights i.csv"
    if save is in_kronor:
        assert "several currencies" in run(line)[2]
        line += " --currency EUR --currencies EUR --exchange-rates SEK=11"
    expected = values.iloc[-1] / values.iloc[-1].sum()
    assert column(run, line, "index_weight")[:-1] == pytest.approx(expected.tolist())


def test_a_blank_weight_in_the_indexs_file(run):
    shutil.copy(CASES / "index_with_a_blank_weight.csv", "i.csv")
    Path("q.csv").write_text("ticker,esg\nALFA,0.9\nBRAV,0.5\nECHO,0.1")
    _, out, err = run("screen q.csv --index-weights i.csv --benchmark index --format json")
    assert json.loads(out)["screen"][0]["benchmark"] == pytest.approx(0.27 + 0.15 + 0.04)
    assert "blank weight for ALFA on 2024-01-31" in err


def test_every_file_can_name_its_sheet(run):
    sheets = {
        "Kurse": PRICES,
        "ESG": SCORES[["esg"]].rename_axis("ticker"),
        "CO2": SCORES[["carbon", "sector"]].rename_axis("ticker"),
        "Index": pd.DataFrame(
            {"weight": [0.4, 0.3, 0.2, 0.1]}, pd.Index(PRICES.columns, name="ticker")
        ),
        "Caps": pd.DataFrame({"weight": [0.3] * 4}, pd.Index(PRICES.columns, name="ticker")),
        "Zins": pd.DataFrame({"rate": 0.25}, PRICES.index),
    }
    with pd.ExcelWriter("b.xlsx") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name)
    line = (
        "optimize b.xlsx#Kurse b.xlsx#ESG --with b.xlsx#CO2:carbon --index-weights b.xlsx#Index "
        "--max-weight b.xlsx#Caps --risk-free b.xlsx#Zins --rates-per month --long-only "
        "--metric-limits carbon=:90 --benchmark 0.01"
    )
    terms = {"max_weight": 0.3, "risk_free": 0.03, "metric_limits": {"carbon": (None, 90)}}
    expected = RETURNS.iloc[1:].green.optimize(SCORES, long_only=True, benchmark=0.01, **terms)
    assert column(run, line) == pytest.approx(expected["weight"].tolist())
    assert column(run, line, "index_weight") == pytest.approx([0.4, 0.3, 0.2, 0.1, 0])
    assert "Kurse" in run("inspect b.xlsx#Kurs")[2]


def test_an_error_names_the_flag_of_its_own_file(run):
    shutil.copy(CASES / "nav_and_assets.csv", "n.csv")
    assert "command line: --prices-column" in run("optimize n.csv s.csv")[2]


@pytest.mark.parametrize(
    "line",
    [
        "optimize p.csv b.xlsx -o b.xlsx",
        "optimize p.csv b.xlsx#Sheet1 -o ./b.xlsx",
        "screen s.csv --with b.xlsx:carbon -o b.xlsx",
        "screen b.xlsx -o link.xlsx",
        "report b.xlsx -o b.xlsx",
        "inspect . -o b.xlsx",
    ],
)
def test_no_input_is_overwritten(run, line):
    SCORES.to_excel("b.xlsx", index_label="ticker")
    Path("link.xlsx").symlink_to("b.xlsx")
    before = Path("b.xlsx").read_bytes()
    status, _, err = run(line)
    assert status == 2 and "also an input" in err
    with pytest.raises(gf.InputError, match="also an input"):
        gf.report("b.xlsx", gf.read_scores("b.xlsx"))
    assert Path("b.xlsx").read_bytes() == before


def test_a_read_only_file_stays(run):
    kept = Path("kept.csv")
    kept.write_text("mine")
    kept.chmod(0o444)
    assert "read-only" in run("screen s.csv -o kept.csv")[2]
    with pytest.raises(gf.InputError, match="read-only"):
        gf.Mandate(**INVESTED).to_toml(kept)
    assert kept.read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("-o w.xls", 2),
        ("-o w.parquet --format csv", 2),
        ("-o w.xlsx --format csv", 2),
        ("-o w.cvs", 2),
        ("-o w.dat --format csv", 0),
        ("-o w.txt", 0),
    ],
)
def test_a_suffix_that_cannot_be_written(run, flags, status):
    assert run(f"screen s.csv {flags}")[0] == status
    assert Path(flags.split()[1]).exists() == (status == 0)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limit on a file's size")
@pytest.mark.parametrize(
    "line",
    [
        "screen s.csv --all-rows",
        "screen s.csv -o w.csv",
        "screen s.csv -o w.xlsx",
        "report s.csv -o w.xlsx",
        "report s.csv -o w.html",
    ],
)
@pytest.mark.parametrize("room", [100, 3000])
def test_a_full_disk_gets_a_message(run, line, room):
    market(200, 5)[1].to_csv("s.csv", index_label="ticker")
    code = (
        "import resource, sys, matplotlib.font_manager; from greenfolio._cli.main import main; "
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); sys.exit(main())"
    )
    with open("out", "w") as out:
        done = subprocess.run(
            [sys.executable, "-B", "-c", code, *line.split()],
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert done.returncode == 2 and "has room" in done.stderr
    assert len(done.stderr.splitlines()) == 1, done.stderr
    assert {path.name for path in Path().iterdir()} == {"p.csv", "s.csv", "out"}
