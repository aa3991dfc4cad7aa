"""Stated splits, cells that nothing uses, and prices that were converted already."""

import io
from pathlib import Path

import pytest

import greenfolio as gf

CASES = Path(__file__).parents[1] / "cases"
DAYS = ["2024-01-02", "2024-01-03", "2024-01-04", "2024-01-05"]
RAW, ADJUSTED = [100, 101, 80.8, 81], [80, 80.8, 80.8, 81]


def file_of(head, pattern, *columns):
    rows = (pattern.format(*cells) for cells in zip(DAYS, *columns, strict=True))
    return io.StringIO("\n".join([head, *rows]))


@pytest.mark.parametrize("closes", [RAW, ADJUSTED])
@pytest.mark.parametrize(
    "factors",
    [[1, 1, 1.25, 1], [0, 0, 1.25, 0], [1, 1, 0.8, 1], ["", "", "5:4", ""], [1.25, 1.25, 1, 1]],
)
@pytest.mark.parametrize(
    "layout",
    [
        ("date,close,splitFactor", "{0},{1},{2}"),
        ("timestamp,close,volume,split coefficient", "{0},{1},900,{2}"),
        ("ticker,date,close,Split Ratio", "AAA,{0},{1},{2}\nBBB,{0},10,1"),
        ("date,AAA_close,AAA_splitFactor,BBB_close,BBB_splitFactor", "{0},{1},{2},10,1"),
        ("Price,Close,Stock Splits\nTicker,AAA,AAA\nDate,,", "{0},{1},{2}"),
    ],
)
def test_a_split_is_applied_once(closes, factors, layout):
    prices = gf.read_prices(file_of(*layout, closes, factors))
    assert prices.iloc[:, 0].tolist() == pytest.approx(ADJUSTED)
    assert (prices.attrs["reading"]["units"] == "adjusted for splits") == (closes is RAW)


def test_a_split_and_a_dividend():
    file = file_of(
        "date,close,divCash,splitFactor", "{},{},{},{}", RAW, [0, 1, 0, 0], [1, 1, 1.25, 1]
    )
    returns = gf.read_prices(file, dividends=True).pct_change().iloc[1:, 0]
    assert returns.tolist() == pytest.approx([0.02, 0, 81 / 80.8 - 1])


def test_closes_that_are_named_stay_as_traded():
    with pytest.warns(gf.DataWarning, match="jump at the splits"):
        prices = gf.read_prices(CASES / "split_column_ignored.csv", column="close")
    assert prices.iloc[:, 0].tolist() == RAW


@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
@pytest.mark.parametrize(
    ("reader", "head", "pattern"),
    [
        (gf.read_prices, "date,close,dividend", "{},{},{}"),
        (gf.read_prices, "date,close,volume", "{},{},{}"),
        (gf.read_prices, "date,close,splitFactor", "{},{},{}"),
        (gf.read_prices, "ticker,date,close,dividend", "AAA,{},{},{}"),
        (gf.read_prices, "Price,Adj Close,Close\nTicker,AAA,AAA\nDate,,", "{},{},{}"),
        (gf.read_prices, "PERMNO,date,PRC,RET", "10001,{},{},{}"),
        (gf.read_returns, "PERMNO,date,RET,PRC", "10001,{},{},{}"),
        (gf.read_returns, "date,return,close", "{},{},{}"),
        (lambda file: gf.read_rates(file, percent=False), "date,rate,volume", "{},{},{}"),
    ],
)
def test_a_bad_cell_in_an_unused_column(reader, head, pattern):
    values = [0.11, 0.12, 0.13, 0.14]
    read = reader(file_of(head, pattern, values, [1, "#REF!", 1, 1]))
    assert read.to_numpy().ravel().tolist() == values
    with pytest.raises(gf.InputError, match="#REF!"):
        reader(file_of(head, pattern, [0.11, "#REF!", 0.13, 0.14], values))


@pytest.mark.parametrize(
    ("head", "one", "other"),
    [
        ("close,local close,currency", "25,275,SEK", "40,40,EUR"),
        ("price,currency,market currency", "25,EUR,SEK", "40,EUR,EUR"),
        ("price in fund currency,trading currency", "25,SEK", "40,EUR"),
    ],
)
def test_prices_that_seem_converted(head, one, other):
    file = io.StringIO(f"date,ticker,{head}\n2024-01-02,AAA,{one}\n2024-01-02,BBB,{other}")
    with pytest.warns(gf.DataWarning, match="converted already"):
        gf.read_prices(file, column=head.split(",")[0])


def test_an_sec_filing_is_named():
    with pytest.raises(gf.InputError, match="is an SEC filing, which is not read"):
        gf.read_holdings(CASES / "sec_filing.xml")
