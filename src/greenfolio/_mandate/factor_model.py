"""A user's own factor model of risk."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, listing, wrong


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
        for key, given, kind in (
            ("exposures", exposures, pd.DataFrame),
            ("factor_covariance", factor_covariance, pd.DataFrame),
            ("specific_variance", specific_variance, pd.Series),
        ):
            _check_labels(key, given, kind)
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


def _check_labels(key: str, given: Any, kind: type) -> None:
    if not isinstance(given, kind):
        raise wrong(key, given, f"a labelled {kind.__name__}")
    table: Any = given
    if table.empty:
        raise InputError(f"{key} is empty. Give at least one asset and one factor.")
    for labels in table.axes:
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
