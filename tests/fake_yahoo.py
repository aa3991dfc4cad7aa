"""An HTTP session for the real yfinance that opens no socket."""

import json

import pandas as pd
import requests
from curl_cffi.requests import Session

DAYS = pd.bdate_range("2024-01-02", "2024-03-28")
LISTED = {
    "AAA": ("USD", "America/New_York"),
    "ZZZ": ("USD", "America/New_York"),
    "LLL.L": ("GBp", "Europe/London"),
    "MMM.L": ("GBP", "Europe/London"),
    "7203.T": ("JPY", "Asia/Tokyo"),
    "EURGBP=X": ("GBP", "Europe/London"),
    "USDJPY=X": ("JPY", "Europe/London"),
    "USDEUR=X": ("EUR", "Europe/London"),
}
#: The rate on the k-th day is this times 1 + k / 1000.
RATES = {"EURGBP=X": 0.8, "USDJPY=X": 150.0, "USDEUR=X": 0.9}
JANUARY = ("2024-01-02", "2024-01-31")


class FakeYahoo(Session):
    """The close on the k-th day is 100 + k, and the adjusted close is `factor` times that.

    `closes` replaces some of them by k, `faults` come before any answer, and `meta` is added.
    A fault is an exception, a status, or a status with a body. A `factor` of None leaves the
    adjusted closes out.
    """

    def __init__(
        self, factor=0.5, refusals=0, down=False, days=DAYS, closes=(), faults=(), meta=()
    ):
        super().__init__()
        self.days, self.closes, self.faults, self.meta = (
            days,
            dict(closes),
            list(faults),
            dict(meta),
        )
        self.factor, self.refusals, self.down, self.histories = factor, refusals, down, 0

    def request(self, *arguments, **_):
        raise AssertionError(f"the fake answers only get: {arguments}")

    post = request

    def get(self, url, params=None, **_):
        if self.down:
            raise requests.ConnectionError("no route")
        ticker, params = url.rsplit("/", 1)[-1], params or {}
        if "/chart/" not in url:
            return self.answer(url, 200, "crumb" if "getcrumb" in url else "{}")
        if self.faults:
            if isinstance(fault := self.faults.pop(), Exception):
                raise fault
            status, body = (
                fault if isinstance(fault, tuple) else (fault, "<html>Unavailable</html>")
            )
            return self.answer(url, status, body)
        if self.refusals:
            self.refusals -= 1
            return self.answer(url, 429, "Too Many Requests")
        if ticker not in LISTED:
            error = {"code": "Not Found", "description": "No data found"}
            return self.answer(url, 404, json.dumps({"chart": {"result": None, "error": error}}))
        self.histories += "period1" in params
        return self.answer(
            url, 200, json.dumps({"chart": {"result": [self.chart(ticker, params)], "error": None}})
        )

    def chart(self, ticker, params):
        currency, zone = LISTED[ticker]
        opens = [
            int((day + pd.Timedelta(hours=9.5)).tz_localize(zone).timestamp()) for day in self.days
        ]
        kept = [
            k
            for k, at in enumerate(opens)
            if params.get("period1", 0) <= at < params.get("period2", 2e9)
        ]
        closes, factor = [self.closes.get(k, 100.0 + k) for k in kept], self.factor
        if ticker in RATES:
            closes, factor = [RATES[ticker] * (1 + k / 1000) for k in kept], 1
        quote = dict.fromkeys(("open", "high", "low", "close"), closes) | {
            "volume": [9] * len(kept)
        }
        adjusted = (
            {"adjclose": [{"adjclose": [c and factor * c for c in closes]}]} if factor else {}
        )
        return {
            "meta": {
                "currency": currency,
                "exchangeTimezoneName": zone,
                "instrumentType": "EQUITY",
                "validRanges": ["1d", "max"],
                "priceHint": 2,
                **self.meta,
            },
            **({"timestamp": [opens[k] for k in kept]} if kept else {}),
            "indicators": {"quote": [quote if kept else {}], **adjusted},
        }

    @staticmethod
    def answer(url, status, text):
        response = requests.Response()
        response.url, response.status_code, response._content = url, status, text.encode()
        return response
