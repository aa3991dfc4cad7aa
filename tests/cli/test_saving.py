"""The files that a command writes, and what a saved mandate remembers."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from command import main

import greenfolio as gf

TRACK = "--objective tracking --long-only --fully-invested --benchmark 0.01"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices, scores = gf.load_example()
    prices[["KO", "PG", "MSFT"]].tail(300).to_csv("p.csv")
    scores.to_csv("s.csv")
    Path("rules").mkdir()


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ("ticker,cap,free\nKO,9,0.5\nPG,1,0.5\n", "ticker,cap,free\nKO,9,0.25\nMSFT,1,0.75\n"),
        (
            "date,ticker,cap,free\n2020-01-31,KO,9,0.5\n2020-12-31,KO,9,0.5\n2020-12-31,PG,1,0.5\n",
            "date,ticker,cap,free\n2020-12-31,KO,9,1\n2022-12-28,KO,9,0.25\n2022-12-28,MSFT,1,0.75\n",
        ),
    ],
)
def test_a_saved_mandate_follows_the_file_of_its_index(first, later, capsys):
    Path("index.csv").write_text(first)
    index = "--index-weights index.csv --holdings-column free"
    assert main(f"optimize p.csv s.csv {TRACK} {index} --save-mandate rules/m.toml".split()) == 0
    assert 'path = "../index.csv"' in Path("rules/m.toml").read_text()
    Path("index.csv").write_text(later)
    line = "optimize p.csv s.csv --mandate rules/m.toml -o w.csv"
    assert main(f"{line} --save-mandate again.toml".split()) == 0
    assert gf.read_holdings("w.csv")["weight"]["MSFT"] == pytest.approx(0.75)
    assert 'path = "index.csv"' in Path("again.toml").read_text()
    assert "MSFT" in repr(gf.Mandate.from_toml("rules/m.toml"))

    Path("index.csv").unlink()
    capsys.readouterr()
    assert main(line.split()) == 0
    assert capsys.readouterr().err.count("index.csv is missing") == 1
    assert gf.read_holdings("w.csv")["weight"]["PG"] == pytest.approx(0.5)
    gf.screen({"KO": 0.5}, "rules/m.toml", index_weights=None)


@pytest.mark.parametrize("entry", ['"none.csv"', "3", '{path = "p.csv", colour = 1}'])
def test_a_bad_index_file_without_a_copy_is_an_error(entry):
    Path("m.toml").write_text(f"index_file = {entry}")
    with pytest.raises(gf.InputError, match="index_file"):
        gf.Mandate.from_toml("m.toml")


LAUNCH = "rebalance p.csv s.csv --long-only --fully-invested --cash 1e6"
SAVE = "--save-positions next.csv --save-mandate m.toml"


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        f"{LAUNCH} {SAVE} -o none/orders.csv",
        f"{LAUNCH} --save-positions next.csv --save-mandate none/m.toml -o orders.xlsx",
        "backtest p.csv s.csv --long-only --window 6M --report r.xlsx -o none/out.csv",
    ],
)
def test_a_command_writes_all_its_files_or_none(line, capsys):
    Path("next.csv").write_text("last month")
    before = files()
    assert main(line.split()) == 2
    assert files() == before
    assert "Cannot write none/" in (said := capsys.readouterr().err)
    assert "Wrote" not in said


def test_files_are_put_back_if_a_later_one_is_held_open(monkeypatch):
    def replace(draft, target, real=Path.replace):
        if target.name == "m.toml":
            raise PermissionError(13, "in use")
        return real(draft, target)

    Path("next.csv").write_text("last month")
    before = files()
    monkeypatch.setattr(Path, "replace", replace)
    assert main(f"{LAUNCH} {SAVE} -o orders.csv".split()) == 2
    assert files() == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_nothing_is_saved_if_the_orders_cannot_be_printed():
    before, command = files(), [sys.executable, "-m", "greenfolio", *f"{LAUNCH} {SAVE}".split()]
    with open("/dev/full", "w") as full:
        assert subprocess.run(command, stdout=full, stderr=subprocess.DEVNULL).returncode == 2
    assert files() == before
