"""The code in the manual, the examples and the notebook runs."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import nbformat
import pytest
from command import main
from nbclient import NotebookClient

import greenfolio as gf

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.usefixtures("scratch")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices, scores = gf.load_example()
    prices.loc["2019":].to_csv("prices.csv")
    scores.assign(date="2013-01-01").to_csv("esg.csv")


def run_example(monkeypatch, line):
    name, *arguments = line.split()
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page, "python")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_python_of_a_page(page, monkeypatch):
    names = {}
    shutil.copytree(ROOT / "examples/foundation", "examples/foundation")
    if page.name == "tutorial.md":  # tests reach no network, so the example prices stand in
        Path("scores.csv").write_text(blocks(page, "csv")[0])
        prices = gf.load_example()[0]
        monkeypatch.setattr(gf, "download_prices", lambda t, start, end: prices.loc[start:end, t])
    exec("\n".join(blocks(page, "python")), names)
    assert names["gf"] is gf


def test_the_mandate_file_and_the_commands_of_the_manual():
    Path("shown.toml").write_text(blocks(ROOT / "docs/mandates.md", "toml")[0])
    assert gf.Mandate.from_toml("shown.toml").metric_limits == {"carbon": (None, 100)}
    gf.Mandate(benchmark=0.5, long_only=True, fully_invested=True).to_toml("fund.toml")
    for line in blocks(ROOT / "docs/command-line.md", "sh")[0].splitlines():
        assert main(shlex.split(line)[1:]) == 0, line


def test_the_monthly_routine_of_the_manual():
    shutil.copytree(ROOT / "examples/fund", ".", dirs_exist_ok=True)
    script = "".join(blocks(ROOT / "docs/trading.md", "sh")).replace("\\\n", "")
    for line in script.splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    assert "base_intensity" in gf.Mandate.from_toml("live.toml").climate


def test_the_report_of_the_foundation():
    shutil.copytree(ROOT / "examples/foundation", ".", dirs_exist_ok=True)
    line = blocks(ROOT / "docs/funds-and-bonds.md", "sh")[0].splitlines()[-1]
    assert main(shlex.split(line)[1:]) == 0
    page = Path("foundation.html").read_text(encoding="utf-8")
    assert re.search("Banned exposure.*LEAF.*WORLD.*1.6", page, re.S)
    assert "never bought" not in page  # the government has no score, and needs none


def test_the_example_scripts(monkeypatch, capsys):
    run_example(monkeypatch, "mandates.py")
    assert "market neutral" in capsys.readouterr().out
    run_example(monkeypatch, "two_assets.py")
    assert Path("two_assets.png").stat().st_size > 10_000


def test_the_notebook(tmp_path):
    shutil.copytree(ROOT / "examples/exports", tmp_path / "exports")
    notebook = nbformat.read(ROOT / "examples/from_exports_to_report.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert "<h2>Backtest</h2>" in (tmp_path / "report.html").read_text(encoding="utf-8")
