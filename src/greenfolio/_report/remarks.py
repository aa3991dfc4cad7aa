"""A report's warnings, sorted by the figures that they bear on."""

from __future__ import annotations

from dataclasses import dataclass, field

from greenfolio._base.errors import DataWarning, LookAheadWarning
from greenfolio._base.notices import Figure, Notice

_MOST_SHOWN = 2


@dataclass
class Remarks:
    """The warnings of the report's own calls, and of the backtest."""

    own: list[Notice] = field(default_factory=list)
    backtest: list[Notice] = field(default_factory=list)

    def in_full(self) -> list[str]:
        return [*map(str, self.own), *(f"Backtest: {each}" for each in self.backtest)]

    @property
    def look_ahead(self) -> list[str]:
        return [each.brief() for each in self.backtest if each.category is LookAheadWarning]

    def on(self, *figures: Figure) -> list[str]:
        """Briefly, for beside a figure."""
        return _few([each for each in self.own if each.figure in figures])

    def on_backtest(self) -> list[str]:
        """Only the remarks on the data are ever cut."""
        on_data = [each for each in self.backtest if each.category is DataWarning]
        return [each.brief() for each in self.backtest if each not in on_data] + _few(on_data)


def _few(notices: list[Notice]) -> list[str]:
    gravest = sorted(notices, key=lambda each: (each.category is DataWarning, -each.size))
    shown = [each.brief() for each in gravest[:_MOST_SHOWN]]
    if more := len(notices) - len(shown):
        shown[-1] += f" The last section has {more} more."
    return shown
