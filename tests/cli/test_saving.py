"""The files that a command writes, and what a saved mandate remembers."""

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
