"""Green portfolio optimization for pandas. Importing it adds `DataFrame.green`.

Read your files with `read_prices`, `read_scores` and `read_holdings`, and state the fund's rules in
a `Mandate`. Then call `solve`, `backtest` or `rebalance` on `returns.green`, which is a
`GreenAccessor`. Every result prints, and has `to_excel`; portfolios and backtests have `report`.
"""

from greenfolio import _startup  # noqa: F401 (it must come before pandas)
from greenfolio._accessor import GreenAccessor
from greenfolio._base.messages import (
    DataWarning,
    GreenfolioError,
    GreenfolioWarning,
    InfeasibleError,
    InputError,
    LeverageWarning,
    LookAheadWarning,
)
from greenfolio._files.holdings import read_fund as _read_fund
from greenfolio._files.holdings import read_holdings
from greenfolio._files.holdings import read_index as _read_index
from greenfolio._files.market_data import load_example, read_prices, read_returns, read_scores
from greenfolio._files.rates import read_exchange_rates, read_rates
from greenfolio._mandate.keyword_help import document as _document
from greenfolio._mandate.limits import Limit
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.table_terms import FactorModel
from greenfolio._mandate.table_terms import FundHoldings as _FundHoldings
from greenfolio._mandate.toml import IndexFile as _IndexFile
from greenfolio._results.audit import Audit, audit, plot_screen, screen
from greenfolio._results.backtest import Backtest
from greenfolio._results.portfolio import Comparison, Estimate, Frontier, Portfolio, solve
from greenfolio._results.rebalance import Rebalance
from greenfolio._results.report import report
from greenfolio._yahoo import download_prices

__version__ = "0.1.0"
__all__ = [
    "Audit", "Backtest", "Comparison", "DataWarning", "Estimate", "FactorModel", "Frontier",
    "GreenAccessor", "GreenfolioError", "GreenfolioWarning", "InfeasibleError", "InputError",
    "LeverageWarning", "Limit", "LookAheadWarning", "Mandate", "Portfolio", "Rebalance", "audit",
    "download_prices", "load_example", "plot_screen", "read_exchange_rates", "read_holdings",
    "read_prices", "read_rates", "read_returns", "read_scores", "report", "screen", "solve",
]  # fmt: skip

_IndexFile.reader = _read_index
_FundHoldings.reader = _read_fund
_document([audit, report, screen, solve, *vars(GreenAccessor).values()])
