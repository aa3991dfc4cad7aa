"""Green portfolio optimization for pandas. Importing it adds `DataFrame.green`."""

from __future__ import annotations

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from greenfolio._errors import (
    DataWarning,
    GreenfolioError,
    GreenfolioWarning,
    InfeasibleError,
    InputError,
    LeverageWarning,
    LookAheadWarning,
)
from greenfolio._mandate import Mandate
from greenfolio._register import register as _register_accessor

if TYPE_CHECKING:
    from greenfolio._accessor import GreenAccessor
    from greenfolio._analysis.audit import Audit, audit
    from greenfolio._analysis.estimate import Estimate
    from greenfolio._analysis.portfolio import Portfolio, solve
    from greenfolio._analysis.price import Comparison, Frontier
    from greenfolio._analysis.screen import plot_screen, screen
    from greenfolio._backtest.result import Backtest
    from greenfolio._files.example import load_example
    from greenfolio._files.holdings import read_holdings
    from greenfolio._files.scores import read_scores
    from greenfolio._files.series import read_prices, read_rates, read_returns
    from greenfolio._files.yahoo import download_prices
    from greenfolio._report.build import report

__version__ = "0.1.0"
__all__ = [
    "Audit", "Backtest", "Comparison", "DataWarning", "Estimate", "Frontier", "GreenAccessor",
    "GreenfolioError", "GreenfolioWarning", "InfeasibleError", "InputError", "LeverageWarning",
    "LookAheadWarning", "Mandate", "Portfolio", "audit", "download_prices", "load_example",
    "plot_screen", "read_holdings", "read_prices", "read_rates", "read_returns", "read_scores",
    "report", "screen", "solve",
]  # fmt: skip

# These need pandas, so each loads on first use.
_MODULES = {
    "_accessor": ("GreenAccessor",),
    "_analysis.audit": ("Audit", "audit"),
    "_analysis.estimate": ("Estimate",),
    "_analysis.portfolio": ("Portfolio", "solve"),
    "_analysis.price": ("Comparison", "Frontier"),
    "_analysis.screen": ("plot_screen", "screen"),
    "_backtest.result": ("Backtest",),
    "_files.example": ("load_example",),
    "_files.holdings": ("read_holdings",),
    "_files.scores": ("read_scores",),
    "_files.series": ("read_prices", "read_rates", "read_returns"),
    "_files.yahoo": ("download_prices",),
    "_report.build": ("report",),
}

if not TYPE_CHECKING:  # a type checker would let any misspelt name through

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(_import_module(f"greenfolio.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'greenfolio' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_register_accessor()
