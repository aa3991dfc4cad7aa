"""Reading files, beside `pandas.read_csv` and `pandas.read_excel` with calamine."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import in_turns

import greenfolio as gf

STOCKS, DAYS = 2000, 5040
_PEAK = """
import re, sys, greenfolio as gf, pyarrow.csv
def kilobytes(key): return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
before = kilobytes("VmRSS")
gf.read_prices(sys.argv[1])
print(kilobytes("VmHWM") - before)
"""


def reading():
    random = np.random.default_rng(0)
    closes = 100 * np.exp(random.normal(0, 0.01, (DAYS, STOCKS)).cumsum(axis=0))
    dates = pd.bdate_range("2004-01-01", periods=DAYS, name="date")
    prices = pd.DataFrame(closes, dates, [f"S{i}" for i in range(STOCKS)])
    with tempfile.TemporaryDirectory() as folder:
        whole, tenth = Path(folder, "whole.csv"), Path(folder, "tenth.csv")
        for decimals in (2, 6):
            prices.round(decimals).to_csv(whole)
            prices.iloc[: DAYS // 10].round(decimals).to_csv(tenth)
            (ours, few, theirs), (read, _, expected) = in_turns(
                partial(gf.read_prices, whole),
                partial(gf.read_prices, tenth),
                partial(pd.read_csv, whole, index_col=0, parse_dates=True),
                rounds=7,
            )
            np.testing.assert_allclose(read, expected, rtol=1e-12)
            size = whole.stat().st_size
            print(
                f"{STOCKS:,} x {DAYS:,} prices of {decimals} decimals, {size / 2**20:.0f} MB: "
                f"{ours:.2f} s, {ours / theirs:.2f} times read_csv, {ours / few:.1f} times a tenth "
                f"of the rows, {peak(whole) / size:.1f} times its size in memory."
            )


def signs():
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (500, 5000)).cumsum(axis=0))
    dates = pd.bdate_range("2004-01-01", periods=500, name="date")
    prices = pd.DataFrame(closes.round(2), dates).add_prefix("S")
    forms = {
        "101.20 €": prices.map("{:.2f} €".format),
        "£101.20": prices.map("£{:.2f}".format),
        '"101,20 €"': prices.map(lambda close: f"{close:.2f} €".replace(".", ",")),
    }
    with tempfile.TemporaryDirectory() as folder:
        plain, signed = Path(folder, "plain.csv"), Path(folder, "signed.csv")
        prices.to_csv(plain, float_format="%.2f")
        for label, cells in forms.items():
            cells.to_csv(signed)
            (ours, bare), (read, expected) = in_turns(
                partial(gf.read_prices, signed), partial(gf.read_prices, plain), rounds=3
            )
            np.testing.assert_array_equal(read, expected)
            print(f"2.5 million prices like {label}: {ours / bare:.1f} times plain ones.")


def peak(path):
    """The bytes that reading adds to a fresh process. Linux alone reports them so."""
    if sys.platform != "linux":
        return np.nan
    return 1024 * int(subprocess.check_output([sys.executable, "-c", _PEAK, path]))


def workbooks():
    print("| workbook | greenfolio | times calamine |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for label, table, read, suffix in _workbook_cases():
            path = Path(folder, f"table.{suffix}")
            table.to_excel(path)
            (ours, theirs), (found, expected) = in_turns(
                partial(read, path),
                partial(pd.read_excel, path, index_col=0, engine="calamine"),
                rounds=3,
            )
            numbers = expected.select_dtypes("number")
            np.testing.assert_allclose(found[numbers.columns], numbers, rtol=1e-12)
            print(f"| {label}, {suffix} | {ours:.2f} s | {ours / theirs:.1f} |", flush=True)


def _workbook_cases():
    random = np.random.default_rng(0)
    dates = pd.bdate_range("2004-01-01", periods=2520, name="date")
    returns = pd.DataFrame(random.normal(0, 0.01, (2520, 400)), dates).add_prefix("S")
    prices = (100 * np.exp(returns.cumsum())).round(2)
    tickers = pd.Index([f"S{i}" for i in range(20_000)], name="ticker")
    scores = pd.DataFrame(random.uniform(0, 50, (20_000, 8)).round(1), tickers).add_prefix("score_")
    scores = scores.assign(name=tickers + " Inc", sector=random.choice(list("ABCDEFG"), 20_000))
    yield "a million prices", prices, gf.read_prices, "xlsx"
    yield "a million returns", returns, gf.read_returns, "xlsx"
    yield "scores of 20,000 companies", scores, gf.read_scores, "xlsx"
    yield "50,000 prices", prices.iloc[:500, :100], gf.read_prices, "ods"
