"""Downloaded prices on disk: one JSON file per ticker.

Adjusted closes are restated after each dividend and split, so pieces fetched on different days
cannot simply be appended to each other. A file is replaced whole or not at all.
"""

from __future__ import annotations

import datetime as dt
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from greenfolio._base.disk import PathLike, replacing
from greenfolio._base.messages import InputError, warn

FORMAT_VERSION = 1


@dataclass
class Download:
    """The closes that Yahoo gave on `fetched`, when asked for `start` to `end`."""

    closes: pd.Series[float]
    currency: str
    start: dt.date
    end: dt.date
    fetched: dt.date
    is_adjusted: bool = True

    def covers(self, start: dt.date, end: dt.date, today: dt.date) -> bool:
        """Whether this download can serve a request for `start` to `end`.

        The close on the day of the download may have been provisional, so it is reused only on that
        same day.
        """
        return (
            self.start <= start
            and end <= self.end
            and (end < self.fetched or self.fetched == today)
        )

    def between(self, start: dt.date, end: dt.date) -> pd.Series[float]:
        return self.closes.loc[pd.Timestamp(start) : pd.Timestamp(end)]

    @property
    def is_sound(self) -> bool:
        return bool((self.closes > 0).all())

    @property
    def sound_closes(self) -> pd.Series[float]:
        return self.closes[self.closes > 0]

    @property
    def extent(self) -> str:
        days = self.closes.index
        return f"run from {days[0].date()} to {days[-1].date()}" if len(days) else "are none"


class PriceCache:
    def __init__(self, folder: PathLike | None) -> None:
        from platformdirs import user_cache_dir

        root = folder or os.environ.get("GREENFOLIO_CACHE") or user_cache_dir("greenfolio")
        self.folder = Path(root).expanduser() / f"prices-v{FORMAT_VERSION}"

    def _path(self, ticker: str) -> Path:
        # The prefix keeps tickers such as CON and PRN from being device names on Windows.
        return self.folder / f"_{quote(ticker, safe='')}.json"

    def load(self, ticker: str) -> Download | None:
        path = self._path(ticker)
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored["format_version"] != FORMAT_VERSION:
                raise ValueError("another format version")
            closes = pd.Series(stored["closes"], pd.DatetimeIndex(stored["dates"]), dtype=float)
            days: dict[str, Any] = {
                key: dt.date.fromisoformat(stored[key]) for key in ("start", "end", "fetched")
            }
            return Download(closes, stored["currency"], **days)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError) as error:
            warn(f"The cached prices in {path} cannot be read ({error}), and are fetched again.")
            return None

    def store(self, ticker: str, download: Download) -> None:
        stored = {
            "format_version": FORMAT_VERSION,
            "currency": download.currency,
            **{key: str(getattr(download, key)) for key in ("start", "end", "fetched")},
            "dates": [str(day.date()) for day in download.closes.index],
            "closes": download.closes.tolist(),
        }
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(self._path(ticker)) as draft:
                draft.write_text(json.dumps(stored), encoding="utf-8")
        except (OSError, InputError) as error:
            warn(f"The prices of {ticker} were not cached: {error} Give cache= another folder.")
