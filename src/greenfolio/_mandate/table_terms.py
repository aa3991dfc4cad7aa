"""The keywords that take tables: index weights, means, covariances and factor models."""

from __future__ import annotations

import datetime as dt
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, listing, wrong
from greenfolio._base.text import ticker_key
from greenfolio._mandate import checks
from greenfolio._mandate.checks import Kind
from greenfolio._mandate.money import IF_CONVERTED
from greenfolio._mandate.toml import INDEX_FILE, IndexFile
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import Columns
from greenfolio._parsing.labels import looks_like_date, parse_dates, score_date
from greenfolio._parsing.sizes import is_weight, size_column
from greenfolio._parsing.spellings import by_currency, currency_listing

# The check of `index_weights`: weights, a column of the scores, or a table by date.


class CheckedWeights(dict[Any, Any]):
    """Index weights that have been checked, so that a large table is checked only once."""

    file: IndexFile | None = None


class DatedWeights(CheckedWeights):
    """Index weights by ascending date, as given. A member listed with a blank weight has NaN."""


def _index(key: str, value: Any) -> str | CheckedWeights:
    if isinstance(value, (str, CheckedWeights)):
        return value
    weights = _weights(key, value)
    weights.file = getattr(value, "attrs", {}).get(INDEX_FILE)
    return weights


def _weights(key: str, value: Any) -> CheckedWeights:
    if isinstance(value, pd.Series) and value.index.nlevels == 2:
        value = value.rename("weight").to_frame()
    if isinstance(value, pd.DataFrame) and (by_date := _weights_by_date(key, value)) is not None:
        value = by_date
    if not isinstance(value, Mapping) or not hasattr(next(iter(value.values()), None), "items"):
        return CheckedWeights(checks.WEIGHTS.check(key, value))
    dated = {
        checks.date(f"Each date of {key}", day): _with_blanks(key, weights)
        for day, weights in value.items()
    }
    if len(dated) < len(value):
        raise InputError(f"{key} has two rows for one day. Keep one.")
    for day, weights in dated.items():
        sizes = weights.values()
        if sizes and (any(x < 0 for x in sizes) or not any(x > 0 for x in sizes)):
            raise InputError(
                f"{key} on {day} are below 0, or all 0. Give weights or market values."
            )
    if not any(dated.values()):
        raise InputError(f"{key} is empty on every date. Give the index's members.")
    return DatedWeights(sorted((day, weights) for day, weights in dated.items() if weights))


def _with_blanks(key: str, given: Any) -> dict[str, float]:
    """One date's checked weights, with NaN for each member that a dict lists with a blank.

    A row of a wide table comes as a Series, in which an empty cell means that the ticker is not a
    member.
    """
    if not isinstance(given, Mapping):
        return dict(checks.WEIGHTS.check(key, given))
    blank = {ticker for ticker, x in given.items() if x is None or x is pd.NA or x != x}
    stated = checks.WEIGHTS.check(key, {t: x for t, x in given.items() if t not in blank})
    # Every blank is the same NaN object, so that equal mandates compare equal.
    blanks = {checks.NAME.check(key, ticker): math.nan for ticker in given if ticker in blank}
    return blanks | stated if stated else {}


def _weights_by_date(key: str, table: pd.DataFrame) -> dict[Any, Any] | None:
    """Each date's weights, from a wide or a long table; None if it has no dates."""
    if table.index.nlevels == 2:
        dates_first = are_dates(table.index.get_level_values(0))
        levels = ["date", "ticker"] if dates_first else ["ticker", "date"]
        table = table.rename_axis(levels).reset_index()
    elif are_dates(table.index):
        table = table.rename_axis("date").reset_index()
    header = table.columns.tolist()
    date = score_date(header, lambda i: table.iloc[:, i].tolist(), _repeated(table))
    if date is None:
        return None
    cells = table.iloc[:, date]
    if cells.dtype.kind != "M":
        texts = [str(cell).removesuffix(".0") for cell in cells]
        cells = pd.Series(parse_dates(texts, lambda row: f"row {row + 1} of {key}"), cells.index)
    if cells.isna().any():
        raise InputError(f"Some rows of {key} have no date. Date or drop them.")
    rest = table.drop(columns=header[date])
    if table.index.dtype.kind in "iu":
        if (ticker := names.find(rest.columns.tolist(), names.TICKER)) is not None:
            rest = rest.set_index(rest.columns[ticker])
        elif cells.duplicated().any():
            raise InputError(f"{key} has two rows for one day. Keep one, or add a column 'ticker'.")
        else:
            return {day: rest.iloc[row] for row, day in enumerate(cells)}
    by_day = _sizes(key, rest).groupby(cells.to_numpy())
    return {
        day: part.groupby(level=0, sort=False).sum(min_count=1).to_dict() for day, part in by_day
    }


def _sizes(key: str, table: pd.DataFrame) -> pd.Series[Any]:
    columns = Columns.of(table)
    size = size_column(columns, key)
    if not is_weight(table.columns[size]) and not columns.is_in_one_currency(size):
        found = currency_listing(by_currency(table.index, columns.units(size) or ()))
        raise InputError(
            f"{key} are values in several currencies ({found}). Convert them, or join the table to "
            f"the scores, give {key}={table.columns[size]!r} and add currency= and "
            "exchange_rates=. " + IF_CONVERTED
        )
    return table.iloc[:, size]


def _repeated(table: pd.DataFrame) -> list[Any] | None:
    """The tickers of a long table, if any of them occurs twice."""
    column = names.find(table.columns.tolist(), names.TICKER)
    tickers = table.index if column is None else pd.Index(table.iloc[:, column])
    return tickers.tolist() if tickers.has_duplicates else None


def are_dates(labels: pd.Index[Any]) -> bool:
    first = labels[0] if len(labels) else None
    return isinstance(first, (dt.date, pd.Period)) or looks_like_date(str(first))


INDEX = checks.Kind("index", _index)


class FactorModel:
    """An annual factor model of risk, to give as `covariance=`.

    The covariance is `exposures @ factor_covariance @ exposures.T`, plus `specific_variance` on
    its diagonal. That full matrix is never formed. The three arguments are matched by their
    labels, and copied.

    Parameters
    ----------
    exposures : DataFrame
        A row per ticker, and a column per factor.
    factor_covariance : DataFrame
        The annual covariance of the factors' returns, with their names on both axes.
    specific_variance : Series
        Each ticker's annual variance that the factors do not explain. Give a variance, not a
        volatility: a specific volatility of 20% is 0.04.

    Raises
    ------
    InputError
        If an argument is empty or of the wrong type; if a label is missing or repeated; if a
        figure is missing, infinite or not a number; if `factor_covariance` is not symmetric or
        not positive semidefinite; or if a specific variance is not above 0.

    Examples
    --------
    >>> import pandas as pd, greenfolio as gf
    >>> gf.FactorModel(
    ...     pd.DataFrame({"market": {"KO": 0.6, "AMD": 1.7}}),
    ...     pd.DataFrame({"market": {"market": 0.16**2}}),
    ...     pd.Series({"KO": 0.02, "AMD": 0.15}),
    ... )
    FactorModel(2 assets, 1 factors)
    """

    def __init__(
        self,
        exposures: pd.DataFrame,
        factor_covariance: pd.DataFrame,
        specific_variance: pd.Series[float],
    ) -> None:
        if isinstance(specific_variance, pd.DataFrame) and specific_variance.shape[1] == 1:
            specific_variance = specific_variance.iloc[:, 0]
        _check_labels("exposures", exposures, pd.DataFrame)
        _check_labels("factor_covariance", factor_covariance, pd.DataFrame)
        _check_labels("specific_variance", specific_variance, pd.Series)
        self._tickers, self._factors = exposures.index, exposures.columns
        self._exposures = _figures("exposures", exposures, "Give 0 where an asset has no exposure.")
        self._covariance = _factor_covariance(factor_covariance, self._factors)
        self._specific = _specific_variance(specific_variance, self._tickers)

    @property
    def exposures(self) -> pd.DataFrame:
        """A copy of the exposures."""
        return pd.DataFrame(self._exposures, self._tickers, self._factors, copy=True)

    @property
    def factor_covariance(self) -> pd.DataFrame:
        """A copy of the factors' covariance, in the order of the exposures' columns."""
        return pd.DataFrame(self._covariance, self._factors, self._factors, copy=True)

    @property
    def specific_variance(self) -> pd.Series[float]:
        """A copy of the specific variances, in the order of the exposures' rows."""
        return pd.Series(self._specific, self._tickers, name="specific_variance", copy=True)

    def __repr__(self) -> str:
        return f"FactorModel({len(self._tickers)} assets, {len(self._factors)} factors)"


def tickers_of(covariance: FactorModel | pd.DataFrame) -> pd.Index[Any]:
    return covariance._tickers if isinstance(covariance, FactorModel) else covariance.index


def parts_of(model: FactorModel) -> tuple[list[Any], Floats, Floats, Floats]:
    """The factors' names, the exposures, the factors' covariance and the specific variances."""
    return model._factors.tolist(), model._exposures, model._covariance, model._specific


def _check_labels(key: str, given: Any, kind: type[Any]) -> None:
    if not isinstance(given, kind):
        raise wrong(key, given, f"a labelled {kind.__name__}")
    if given.empty:
        raise InputError(f"{key} is empty. Give at least one asset and one factor.")
    for labels in given.axes:
        if labels.has_duplicates:
            twice = listing(labels[labels.duplicated()].unique())
            raise InputError(f"{key} has {twice} more than once. Keep one of each.")


def _figures(key: str, table: pd.DataFrame, cure: str) -> Floats:
    try:
        values = np.array(table.to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{key} must hold numbers only ({error}). Put the labels in its index, and turn a "
            "column of groups into dummies with pandas.get_dummies."
        ) from None
    if not (whole := np.isfinite(values).all(axis=1)).all():
        raise InputError(
            f"{key} has empty or infinite cells for {listing(table.index[~whole])}. {cure}"
        )
    return values


def _factor_covariance(given: pd.DataFrame, factors: pd.Index[Any]) -> Floats:
    if len(absent := factors[~(factors.isin(given.index) & factors.isin(given.columns))]):
        raise InputError(
            f"factor_covariance has no row and column for {listing(absent)}. Label both of its "
            "axes with the columns of exposures, whose rows are the tickers."
        )
    matrix = _figures("factor_covariance", given.loc[factors, factors], "Fill them in.")
    size = np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e-8 * size:
        raise InputError("factor_covariance is not symmetric. Check the labels of its axes.")
    matrix = (matrix + matrix.T) / 2
    # Vendors round their files, which can push a singular matrix's eigenvalues just below 0.
    if np.linalg.eigvalsh(matrix)[0] < -1e-6 * size:
        raise InputError(
            "factor_covariance gives some mix of the factors a variance below 0. Estimate all "
            "its entries from the same dates, or export more digits."
        )
    return matrix


def _specific_variance(given: pd.Series[float], tickers: pd.Index[Any]) -> Floats:
    cure = "Give each ticker of exposures a variance above 0."
    values = _figures("specific_variance", given.reindex(tickers).to_frame(), cure)[:, 0]
    if (values <= 0).any():
        raise InputError(
            f"specific_variance is not above 0 for {listing(tickers[values <= 0])}. {cure}"
        )
    return values


# The checks of `mean` and `covariance`, which may be given by date, and of `factors`.


class ByDate(dict[dt.date, Any]):
    """Forecasts or risk models by the ascending dates on which they became known."""


def _by_date(key: str, pairs: Iterable[tuple[Any, Any]]) -> ByDate:
    dated = [(checks.date(f"Each date of {key}", day), each) for day, each in pairs]
    if len(dict(dated)) < len(dated):
        raise InputError(f"{key} has two entries for one day. Keep one.")
    if not dated:
        raise InputError(f"{key} is empty on every date. Give at least one.")
    return ByDate(sorted(dated, key=lambda pair: pair[0]))


def _mean(key: str, value: Any) -> Any:
    if isinstance(value, pd.Series) and value.index.nlevels == 2:
        value = value.unstack(1 if are_dates(value.index.get_level_values(0)) else 0)
    if isinstance(value, pd.DataFrame):
        if (date := names.find(value.columns.tolist(), names.DATE)) is not None:
            value = value.set_index(value.columns[date])
        if not are_dates(value.index):
            raise InputError(
                f"{key} is a table without dates in its index. Give dates down and tickers "
                "across (.T transposes a table), or a Series by ticker."
            )
        return _by_date(key, value.dropna(how="all").iterrows())
    if type(value) is dict and value and all(hasattr(each, "items") for each in value.values()):
        return _by_date(key, ((day, pd.Series(each)) for day, each in value.items()))
    return value


def _covariance(key: str, value: Any) -> Any:
    if isinstance(value, pd.DataFrame) and value.index.nlevels == 2:
        if not are_dates(value.index.get_level_values(0)):
            raise InputError(
                f"A table of {key} by date needs the date first in its index, then the ticker."
            )
        value = {day: each.droplevel(0) for day, each in value.dropna(how="all").groupby(level=0)}
    if isinstance(value, ByDate) or not isinstance(value, Mapping):
        return value
    for day, model in value.items():
        if not isinstance(model, (FactorModel, pd.DataFrame)):
            raise wrong(f"{key}[{day}]", model, "a FactorModel, or a DataFrame labelled by ticker")
    return _by_date(key, value.items())


def _covariance_name(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(
            f"A mandate holds {key} by name, such as 'factor'. Give your own with the call."
        )
    return value


def _columns(key: str, value: Any) -> tuple[str, ...]:
    value = [value] if isinstance(value, str) else value
    if not isinstance(value, Iterable) or hasattr(value, "items"):
        raise wrong(key, value, "a list of columns of the scores")
    return tuple(dict.fromkeys(checks.NAME.check(f"A column in {key}", each) for each in value))


def _index_returns(key: str, value: Any) -> Any:
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series):
        return value
    if not isinstance(value, (str, int)):
        raise wrong(key, value, "a Series by date, or the name of a column of the returns")
    return checks.NAME.check(key, value)


MEAN = checks.Kind("mean", _mean)
COVARIANCE = checks.Kind("covariance", _covariance)
COVARIANCE_NAME = checks.Kind("covariance", _covariance_name)
COLUMNS = checks.Kind("tickers", _columns)
INDEX_RETURNS = checks.Kind("series", _index_returns)


# What funds hold.


@dataclass(frozen=True, eq=False)
class FundHoldings:
    """Each fund's holdings as given, or their path. They are read once the currency is known."""

    by_ticker: dict[Any, Any]
    #: Reads a path. The package sets it, since the readers are a layer above this one.
    reader: ClassVar[Callable[..., Any]]

    def __repr__(self) -> str:
        return f"(the holdings of {listing(self.by_ticker)})"


def _funds(key: str, value: Any) -> FundHoldings | None:
    if isinstance(value, FundHoldings):
        return value
    if isinstance(value, (str, os.PathLike)):
        value = funds_in(value)
    if not isinstance(value, Mapping) or any(map(checks.is_number, value.values())):
        raise wrong(key, value, "each fund's holdings by its ticker, such as {'XLE': holdings}")
    if len(set(map(ticker_key, value))) < len(value):
        raise InputError(f"{key} names a fund twice among {listing(value)}. Keep one of each.")
    return FundHoldings(dict(value)) if value else None


def funds_in(folder: str | os.PathLike[str]) -> dict[str, Path]:
    """The files in a folder, and its folders of dated files, by the tickers that name them."""
    if not (path := Path(folder).expanduser()).is_dir():
        raise InputError(
            f"funds takes a folder of files that are named by ticker, and {folder} is none. For "
            "one fund, give its ticker too: {'XLE': path}, or --funds XLE=FILE."
        )
    found: dict[str, Path] = {}
    for each in sorted(x for x in path.iterdir() if not x.name.startswith((".", "~$"))):
        if (ticker := each.name if each.is_dir() else each.stem) in found:
            raise InputError(f"{folder} has {found[ticker].name} and {each.name}. Keep one.")
        found[ticker] = each
    if not found:
        raise InputError(f"{folder} is empty. Put a file such as XLE.csv in it for each fund.")
    return found


FUNDS = Kind("funds", _funds)
