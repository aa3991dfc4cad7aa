"""Downloads through the real yfinance, whose HTTP session is a fake that opens no socket."""

import datetime as dt
import json
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest
import requests
import yfinance
from command import main
from curl_cffi.requests.exceptions import ConnectionError as CurlConnectionError
from fake_yahoo import DAYS, JANUARY, FakeYahoo

import greenfolio as gf


@pytest.fixture(autouse=True)
def waits(tmp_path_factory, monkeypatch):
    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))
    slept = []
    monkeypatch.setattr(time, "sleep", slept.append)
    return slept


def test_adjusted_closes_in_the_order_asked_with_an_inclusive_end(capsys):
    prices = gf.download_prices(["zzz", "AAA"], *JANUARY, session=FakeYahoo(), progress=True)
    assert prices.columns.tolist() == ["zzz", "AAA"]
    assert prices.index.tolist() == DAYS[:22].tolist()
    assert prices["AAA"].tolist() == [(100 + k) / 2 for k in range(22)]
    assert "Downloading" in capsys.readouterr().err


def test_failures_are_named_and_never_cached(tmp_path):
    with pytest.warns(gf.DataWarning, match="no prices for NOPE"):
        prices = gf.download_prices("NOPE AAA", *JANUARY, session=FakeYahoo())
    assert prices.notna().any().tolist() == [False, True]
    assert [path.name for path in tmp_path.rglob("*.json")] == ["_AAA.json"]
    with pytest.raises(gf.InputError, match=r"NOPE.*NADA"):
        gf.download_prices(["NOPE", "NADA"], *JANUARY, session=FakeYahoo())


def test_mixed_currencies_are_pointed_out_also_from_the_cache():
    for session in (FakeYahoo(), FakeYahoo(down=True)):
        with pytest.warns(gf.DataWarning, match="USD: AAA; JPY: 7203.T"):
            prices = gf.download_prices(["AAA", "7203.T"], *JANUARY, session=session)
        assert prices.notna().all(axis=None)


def test_a_rate_limit_is_waited_out_but_not_for_ever(waits):
    assert len(gf.download_prices("AAA", *JANUARY, session=FakeYahoo(refusals=4))) == 22
    assert waits == [2, 8]
    with pytest.raises(gf.InputError, match="rate limit"):
        gf.download_prices("AAA ZZZ", *JANUARY, cache=False, session=FakeYahoo(refusals=999))
    assert waits == [2, 8, 2, 8, 30]


def test_a_study_reruns_offline_and_restated_closes_are_never_joined():
    first = gf.download_prices("AAA", *JANUARY, session=FakeYahoo())
    assert gf.download_prices("AAA", *JANUARY, session=FakeYahoo(down=True)).equals(first)
    restated = FakeYahoo(factor=0.4)
    gf.download_prices("AAA", "2024-02-01", "2024-02-29", session=restated)
    both = gf.download_prices("AAA", "2024-01-02", "2024-02-29", session=restated)
    assert both["AAA"].tolist() == pytest.approx([0.4 * (100 + k) for k in range(len(both))])
    assert restated.histories == 1


def test_an_open_ended_download_falls_back_on_the_cache_with_a_warning(tmp_path):
    gf.download_prices("AAA", "2024-01-02", session=FakeYahoo())
    (path,) = tmp_path.rglob("*.json")
    path.write_text(path.read_text().replace(str(dt.date.today()), "2024-03-28"))
    with pytest.warns(gf.DataWarning, match="could not be updated"):
        assert len(gf.download_prices("AAA", "2024-01-02", session=FakeYahoo(down=True))) == len(
            DAYS
        )


def test_a_damaged_cache_is_fetched_again(tmp_path):
    gf.download_prices("AAA", *JANUARY, session=FakeYahoo())
    next(tmp_path.rglob("*.json")).write_text('{"format_ver')
    with pytest.warns(gf.DataWarning, match="fetched again"):
        assert len(gf.download_prices("AAA", *JANUARY, session=FakeYahoo())) == 22


def test_a_cache_of_format_version_1_opens_whole(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "stored", tmp_path / "old")
    prices = gf.download_prices(
        "AAA", "2024-01-02", "2024-01-03", cache=tmp_path / "old", session=FakeYahoo(down=True)
    )
    assert prices["AAA"].tolist() == [50.0, 50.5]


def test_the_command_line_takes_tickers(tmp_path, capsys):
    gf.download_prices("AAA ZZZ", *JANUARY, session=FakeYahoo())  # fills the cache
    (tmp_path / "s.csv").write_text("ticker,esg\nAAA,0.9\nZZZ,0.1\n")
    flags = ["--start", JANUARY[0], "--end", JANUARY[1], "--fully-invested", "--max-weight", "0.5"]
    assert (
        main(
            ["optimize", "--tickers", "AAA,ZZZ", str(tmp_path / "s.csv"), *flags, "--format", "csv"]
        )
        == 0
    )
    assert "ZZZ,0.5," in capsys.readouterr().out


@pytest.mark.parametrize(
    "later",
    [
        {"down": True},
        {"days": DAYS[:0]},
        {"days": DAYS[21:23], "closes": {0: 121, 1: 122}},
        {"days": DAYS[40:]},
    ],
    ids=["offline", "delisted", "cut short", "another company"],
)
@pytest.mark.parametrize("refresh", [False, True])
def test_nothing_cached_is_lost(later, refresh):
    first = gf.download_prices("AAA", *JANUARY, session=FakeYahoo())
    with pytest.warns(gf.DataWarning, match="cache"):
        wider = gf.download_prices(
            "AAA", "2023-01-01", "2024-03-05", refresh=refresh, session=FakeYahoo(0.4, **later)
        )
    offline = gf.download_prices("AAA", *JANUARY, session=FakeYahoo(down=True))
    for prices in (wider.loc[:"2024-01"], offline):
        assert (prices / prices.iloc[0])["AAA"].tolist() == pytest.approx(
            (first["AAA"] / 50).tolist()
        )


def test_a_negative_close_spoils_neither_the_download_nor_the_cache():
    with pytest.warns(gf.DataWarning, match="0 or less on 2024-01-05"):
        prices = gf.download_prices("AAA", *JANUARY, session=FakeYahoo(closes={3: -1.0}))
    assert prices["AAA"].count() == 21
    assert gf.download_prices("AAA", *JANUARY, session=FakeYahoo())["AAA"].iloc[3] == 51.5


def test_a_null_last_close_is_asked_for_again():
    assert len(gf.download_prices("AAA", *JANUARY, session=FakeYahoo(closes={21: None}))) == 21
    assert gf.download_prices("AAA", *JANUARY, session=FakeYahoo())["AAA"].iloc[-1] == 60.5


def test_a_bar_is_final_only_once_its_exchange_has_closed(monkeypatch):
    def download(hour, **fake):
        now = pd.Timestamp(f"2024-01-31 {hour}:00", tz="America/New_York")
        monkeypatch.setattr(pd.Timestamp, "now", lambda tz=None: now.tz_convert(tz))
        end = int(now.replace(hour=16).timestamp())
        hours = {"start": end - 23400, "end": end, "gmtoffset": -18000, "timezone": "EST"}
        meta = {"currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), hours)}
        return gf.download_prices("AAA", *JANUARY, session=FakeYahoo(meta=meta, **fake))["AAA"]

    assert download(11, closes={21: 119.0}).index[-1] == pd.Timestamp("2024-01-30")
    assert download(17).iloc[-1] == 60.5


def refusal(status, code):
    return status, json.dumps({"finance": {"result": None, "error": {"code": code}}})


@pytest.mark.parametrize(
    "fault",
    [
        503,
        refusal(500, "Oops"),
        (500, json.dumps({"chart": {"result": None, "error": {"description": "Oops"}}})),
        requests.Timeout("read timed out"),
        requests.ConnectionError("Connection aborted.", ConnectionResetError(104)),
        CurlConnectionError("curl: (56) Recv failure: Connection reset by peer"),
    ],
)
def test_a_passing_fault_is_waited_out(waits, fault):
    assert len(gf.download_prices("AAA", *JANUARY, session=FakeYahoo(faults=[fault] * 3))) == 22
    assert waits[0] == 2
    waits.clear()
    with pytest.raises(gf.InputError, match="try again later"):
        gf.download_prices("AAA ZZZ", *JANUARY, cache=False, session=FakeYahoo(faults=[fault] * 99))
    assert waits == [2, 8, 30]
    assert yfinance.config.debug.hide_exceptions


def test_orders_know_pence_from_pounds():
    def orders(prices):
        halves = gf.solve(
            dict.fromkeys(tickers, 0.1), [[0.04, 0], [0, 0.04]], [0.5, 0.5], fully_invested=True
        )
        return halves.orders(prices, 100_000)

    tickers = ["LLL.L", "MMM.L"]
    prices = gf.download_prices(tickers, *JANUARY, session=FakeYahoo())
    for given in (prices, prices.iloc[-1], prices / [100, 1]):
        assert orders(given)["shares"].tolist() == pytest.approx(
            [50_000 / 0.605, 50_000 / 60.5], 2e-3
        )
    tickers = ["LLL.L", "AAA"]
    with pytest.warns(gf.DataWarning, match="different currencies"):
        mixed = gf.download_prices(tickers, *JANUARY, session=FakeYahoo())
    with pytest.raises(gf.InputError, match=r"GBP: LLL\.L; USD: AAA"):
        orders(mixed)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(
    ("dates", "faults", "reason"),
    [
        (JANUARY, [refusal(401, "Unauthorized")] * 99, "refused access, with status 401"),
        (JANUARY, [403] * 99, "refused access, with status 403"),
        (("2024-01-06", "2024-01-07"), [], "no trading day"),
    ],
)
def test_a_failure_is_called_a_delisting_only_if_it_is_one(waits, known, dates, faults, reason):
    if known:  # yfinance then skips its first request, for the time zone
        gf.download_prices("AAA", *JANUARY, cache=False, session=FakeYahoo())
    with pytest.raises(gf.InputError, match=reason) as failed:
        gf.download_prices("AAA", *dates, session=FakeYahoo(faults=faults))
    assert "delisted" not in str(failed.value) and not waits


def test_unadjusted_closes_get_a_warning_and_are_not_cached():
    with pytest.warns(gf.DataWarning, match="no adjusted closes for AAA"):
        assert gf.download_prices("AAA", *JANUARY, session=FakeYahoo(None))["AAA"].iloc[0] == 100
    assert gf.download_prices("AAA", *JANUARY, session=FakeYahoo())["AAA"].iloc[0] == 50
    with pytest.warns(gf.DataWarning, match="no adjusted closes.*cached"):
        kept = gf.download_prices("AAA", *JANUARY, refresh=True, session=FakeYahoo(None))
    assert kept["AAA"].iloc[0] == 50


def test_prices_in_one_currency_also_from_the_cache(tmp_path, capsys):
    closes, drift = [(100 + k) / 2 for k in range(22)], [1 + k / 1000 for k in range(22)]
    pounds = [close / 100 / (0.8 * each) for close, each in zip(closes, drift, strict=True)]
    for session in (FakeYahoo(), FakeYahoo(down=True)):
        euros = gf.download_prices("LLL.L 7203.T AAA", *JANUARY, currency="EUR", session=session)
        assert euros["LLL.L"].tolist() == pytest.approx(pounds)
        assert euros["7203.T"].tolist() == pytest.approx([close * 0.9 / 150 for close in closes])
        assert euros["AAA"].iloc[-1] == pytest.approx(60.5 * 0.9 * drift[-1])
    (tmp_path / "s.csv").write_text("ticker,esg\nAAA,0.5\nLLL.L,0.5\n")
    line = f"optimize --tickers AAA,LLL.L --start {JANUARY[0]} --end {JANUARY[1]} --currency EUR"
    for rates in ("", "--exchange-rates USD=1.1,GBP=0.8"):
        assert main([*f"{line} {rates} --max-leverage 1".split(), str(tmp_path / "s.csv")]) == 0
        assert capsys.readouterr().err == ""


def test_the_command_line_downloads_the_index_too(tmp_path, capsys):
    for ticker, slope in (("AAA", 0), ("ZZZ", 1)):
        closes = {k: 100 + slope * (k % 3) + 3 * (-1) ** k for k in range(22)}
        gf.download_prices(ticker, *JANUARY, session=FakeYahoo(closes=closes))
    (tmp_path / "s.csv").write_text("ticker,esg\nAAA,0.5\n")
    line = f"optimize --tickers AAA --start {JANUARY[0]} --end {JANUARY[1]} --index-returns ZZZ"
    line += " --objective tracking --covariance factor --format json"
    assert main([*line.split(), str(tmp_path / "s.csv")]) == 0
    assert "ZZZ" not in (out := capsys.readouterr().out)
    assert "tracking_error" in out


def test_a_missing_exchange_rate_is_an_error():
    with pytest.raises(gf.InputError, match=r"no exchange rate from JPY to CHF.*7203.T"):
        gf.download_prices("7203.T", *JANUARY, currency="CHF", session=FakeYahoo())
