"""A report's warnings, sorted by the figures that they bear on."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from greenfolio._base.errors import DataWarning, LookAheadWarning

#: The first that matches wins. A warning that matches none heads the fact sheet.
_TOPICS = {
    "carbon": r"emission|climate|7% path|high.impact",
    "rating": r"\bscor|\brat(e|ed|ing)\b|unrated|\bscale\b",
    "risk": r"return|jump|levered|wealth|history",
}
_LISTED = r"[^\s,]+(?: on [\d-]+ \([^)]*\))?, "
_LONG_LIST = re.compile(rf"(?<!\S)({_LISTED})(?:{_LISTED}){{3,}}")
_MOST_SHOWN = 2


@dataclass
class Remarks:
    """Each text with its category: of the report's own calls, and of the backtest."""

    own: dict[str, type[Warning]] = field(default_factory=dict)
    backtest: dict[str, type[Warning]] = field(default_factory=dict)

    def in_full(self) -> list[str]:
        return [*self.own, *(f"Backtest: {text}" for text in self.backtest)]

    @property
    def look_ahead(self) -> list[str]:
        texts = (text for text, kind in self.backtest.items() if kind is LookAheadWarning)
        return [_brief(text) for text in texts]

    def on(self, *topics: str) -> list[str]:
        """Briefly, for beside a figure. The topic "" has those that bear on no one figure."""
        return _few([text for text in self.own if _topic(text) in topics])

    def on_backtest(self) -> list[str]:
        """Only the remarks on the data are ever cut."""
        on_data = [text for text, kind in self.backtest.items() if kind is DataWarning]
        return [_brief(text) for text in self.backtest if text not in on_data] + _few(on_data)


def _topic(text: str) -> str:
    return next((topic for topic, words in _TOPICS.items() if re.search(words, _brief(text))), "")


def _brief(text: str) -> str:
    """The first sentence, which names the cause, with any long list of assets cut short."""
    first = re.split(r"(?<=\.) (?=[A-Z]|\.[a-z])", text)[0]
    return _LONG_LIST.sub("\\1\u2026, ", first)


def _few(texts: list[str]) -> list[str]:
    # A false price moves a figure more than an asset that is left out.
    texts = sorted(texts, key=lambda text: not text.startswith("Price jumps"))
    shown = [_brief(text) for text in texts[:_MOST_SHOWN]]
    if more := len(texts) - len(shown):
        shown[-1] += f" The last section has {more} more."
    return shown
