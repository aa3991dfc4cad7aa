"""The carbon figures that funds report, and where the gap to the index comes from.

Only long positions count, so a short position lowers none of these figures.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Figure, warn
from greenfolio._base.text import group_key
from greenfolio._inputs.company_data import nace_sections
from greenfolio._inputs.holdings import Capital
from greenfolio._inputs.scores import AssetScores
from greenfolio._mandate.mandate import Mandate, Settings, group_columns
from greenfolio._parsing import labels as names
from greenfolio._rules.rule import Climate, long_average, long_coverage


def footprint(climate: Climate, weights: Floats) -> dict[str, float]:
    """The carbon footprint and the WACI, each with the share of the holdings that has the data.

    They assume that holdings without data have the average of those with data.
    """
    long, per_revenue = np.maximum(weights, 0.0), climate.emissions.per_revenue
    return {
        "carbon_footprint": long_average(climate.intensity, weights) * long.sum(),
        "carbon_coverage": long_coverage(climate.intensity, weights),
        "waci": long_average(per_revenue, weights) * long.sum(),
        "waci_coverage": long_coverage(per_revenue, weights),
    }


def financed_emissions(climate: Climate, weights: Floats, capital: float) -> float:
    """The tonnes that the long holdings finance. Those without data are left out."""
    if not long_coverage(climate.intensity, weights):
        return np.nan
    return capital / 1e6 * float(np.maximum(weights, 0.0) @ np.nan_to_num(climate.intensity))


def capital_for_carbon(capital: Capital, settings: Settings, theirs: str) -> float:
    """The fund's value in the currency of the companies' values, which is `theirs` if known."""
    money = settings.money
    if capital.was_read and np.isnan(capital.value):
        cause = (
            "The weights no longer follow the amounts that they were read from, so the fund's "
            "value and its financed emissions are not known."
        )
        warn(cause, "Give capital=.", Figure.CARBON)
    if not capital.currency or np.isnan(capital.value):
        return capital.value
    if money.exchange_rates is not None:
        factor = money.factors([capital.currency], settings.timing.as_of, ["all"], "The holdings")
        return capital.value * float(factor[0])
    if theirs not in ("", capital.currency):
        cause = (
            f"The holdings are in {capital.currency} and the companies' values in {theirs}, so "
            "financed emissions are not known."
        )
        warn(cause, "Give currency= and exchange_rates=, or capital=.", Figure.CARBON)
        return np.nan
    return capital.value


def carbon_by_sector(climate: Climate, weights: Floats, sectors: list[Any]) -> pd.DataFrame | None:
    """Split the gap in carbon intensity between the long holdings and the index by sector.

    This is Brinson-Fachler attribution into allocation and selection. Returns None without an
    index, or if no long holding has an intensity.
    """
    covered = ~np.isnan(climate.intensity)
    own = np.maximum(weights, 0.0) * covered
    if climate.index is None or not own.any():
        return None
    shares = pd.DataFrame({"own": own, "index": climate.index.weights * covered})
    shares /= shares.sum()
    groups = sector_names(sectors)
    weight = shares.groupby(groups).sum()
    mean = shares.mul(np.nan_to_num(climate.intensity), axis=0).groupby(groups).sum() / weight
    # For a sector that the index does not hold, the whole effect counts as allocation.
    usual = mean["index"].fillna(mean["own"])
    table = {
        "weight": weight["own"],
        "index_weight": weight["index"],
        "intensity": mean["own"],
        "index_intensity": mean["index"],
        "allocation": (weight["own"] - weight["index"]) * (usual - climate.index_intensity),
        "selection": (weight["own"] * (mean["own"] - usual)).fillna(0.0),
    }
    return pd.DataFrame(table)[weight.any(axis=1)].rename_axis("sector")


def sector_names(sectors: list[Any]) -> np.ndarray[Any, Any]:
    """Each asset's sector, with different spellings of a sector replaced by the first one."""
    spelling = {group_key(cell): cell for cell in reversed(sectors)} | {"": "(none)"}
    return np.array([str(spelling[group_key(cell)]) for cell in sectors])


def column_named(scores: AssetScores, wanted: Sequence[str]) -> str | None:
    """The column that has one of the usual names for a sector, a country or the like."""
    header = [] if scores.table.columns is None else scores.table.columns.columns.tolist()
    at = names.find(header, wanted)
    return None if at is None else header[at]


def sector_column(scores: AssetScores, mandate: Mandate, by: str | None = None) -> str | None:
    """Return the name of the column of sectors, or None.

    The first choice is `by`, then a column with a usual name for sectors, then a column with group
    limits, then the column whose groups the climate term `high_impact` lists.
    """
    given = (mandate.climate or {}).get("high_impact", {})
    columns = [by, column_named(scores, names.SECTOR), *group_columns(mandate)]
    return next(filter(None, [*columns, *(() if isinstance(given, str) else given)]), None)


def sectors_of(scores: AssetScores, mandate: Mandate, by: str | None = None) -> list[Any] | None:
    """Each asset's value in the `sector_column`, or its NACE section if there is no such column."""
    if column := sector_column(scores, mandate, by):
        return scores.cells(column, "by")
    given = (mandate.climate or {}).get("high_impact")
    return (nace_sections(scores, given) or scores.cells(given, "by")) if given else None
