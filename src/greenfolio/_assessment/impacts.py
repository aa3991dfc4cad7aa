"""What funds disclose: their carbon figures, and SFDR's indicators of adverse impacts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, InputError, Notice, give, listing, warn
from greenfolio._base.text import UNGROUPED, group_key
from greenfolio._inputs.company_data import (
    HIGH_IMPACT_SECTIONS,
    SCOPE_KEYS,
    nace_sections,
)
from greenfolio._inputs.holdings import Capital
from greenfolio._inputs.national_data import IssuerData
from greenfolio._inputs.scores import AssetScores
from greenfolio._mandate.mandate import Mandate, Settings, group_columns
from greenfolio._parsing import labels as names
from greenfolio._rules.rule import Climate, long_average, long_coverage

# The carbon figures that funds report, and where the gap to the index comes from.
#
# Only long positions count, so a short position lowers none of these figures.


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
    spelling = {group_key(cell): cell for cell in reversed(sectors)} | {"": UNGROUPED}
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


# SFDR's indicators for companies and governments: Regulation (EU) 2022/1288, Annex I, table 1.
#
# Three formulas give them all, as sums over the long positions:
#
#     owned     investment / enterprise value * the company's amount
#     weighted  weight * the company's ratio
#     flagged   weight, where the company is flagged
#
# A weight is a share of the fund's whole value, cash included. A company without a figure adds
# nothing, and the sum is not scaled up for it. Governments and cash are part of the fund's value,
# but the indicators on companies ask nothing of them.


SHARE, AVERAGE = "share of the fund", "weighted average"
COUNTRIES, OF_COUNTRIES = "countries", "share of the countries"
#: The `kind` of the warning that the indicators are not in euros.
NOT_IN_EUROS = "not in euros"
_LEAST_CAPITAL = 5000
_TONNES = "tCO2e"
_INVESTED, _OF_REVENUE = "per million {currency}invested", "per million {currency}of revenue"


class Indicator(NamedTuple):
    """The definition of an indicator: a company's `figure`, divided by its figure `per` if set.

    `per="value"` gives the "owned" formula. With `is_total`, the sum is multiplied by the fund's
    value.
    """

    name: str
    figure: str
    unit: str = SHARE
    per: str | None = None
    is_total: bool = False
    #: The NACE section whose companies the indicator covers; empty for all companies.
    section: str = ""
    of_governments: bool = False


INDICATORS = (
    Indicator("1. Scope 1 GHG emissions", "scope1", _TONNES, "value", True),
    Indicator("1. Scope 2 GHG emissions", "scope2", _TONNES, "value", True),
    Indicator("1. Scope 3 GHG emissions", "scope3", _TONNES, "value", True),
    Indicator("1. Total GHG emissions", "emissions", _TONNES, "value", True),
    Indicator("2. Carbon footprint", "emissions", f"{_TONNES} {_INVESTED}", "value"),
    Indicator("3. GHG intensity", "emissions", f"{_TONNES} {_OF_REVENUE}", "revenue"),
    Indicator("4. Fossil fuel sector", "fossil_fuel"),
    Indicator("5. Non-renewable energy consumption", "non_renewable_consumption", AVERAGE),
    Indicator("5. Non-renewable energy production", "non_renewable_production", AVERAGE),
    *(
        Indicator(
            f"6. Energy intensity, NACE section {section}",
            "energy",
            f"GWh {_OF_REVENUE}",
            "revenue",
            section=section,
        )
        for section in sorted(HIGH_IMPACT_SECTIONS)
    ),
    Indicator("7. Harm to biodiversity-sensitive areas", "biodiversity"),
    Indicator("8. Emissions to water", "water", f"tonnes {_INVESTED}", "value"),
    Indicator("9. Hazardous and radioactive waste", "waste", f"tonnes {_INVESTED}", "value"),
    Indicator("10. Violations of UNGC principles or OECD guidelines", "norms"),
    Indicator("11. No process to monitor compliance with those", "no_compliance"),
    Indicator("12. Unadjusted gender pay gap", "pay_gap", AVERAGE),
    Indicator("13. Board gender diversity", "board_diversity", AVERAGE),
    Indicator("14. Controversial weapons", "weapons"),
)
_national = partial(Indicator, of_governments=True)
#: These rows are there only for a fund that holds government bonds.
NATIONAL_INDICATORS = (
    _national(
        "15. GHG intensity of investee countries",
        "national_emissions",
        _TONNES + " per million {currency}of GDP",
        "gdp",
    ),
    _national("16. Countries with social violations", "social_violations", COUNTRIES),
    _national("16. Countries with social violations, relative", "social_violations", OF_COUNTRIES),
    _national("Financed emissions of governments", "national_emissions", _TONNES, "ppp_gdp", True),
)


class Investments(NamedTuple):
    """A fund's weights and value on one date. `capital` is NaN if the value is not known.

    `repricing` is the factor that revalues each position at the share price on the date when its
    company's value was measured.
    """

    weights: Floats
    capital: float
    repricing: Floats | float = 1.0


def impact_table(data: IssuerData, dates: Sequence[Investments]) -> pd.DataFrame:
    """The mean of each indicator over these dates."""
    if data.currency not in ("", "EUR"):
        cause = f"The indicators are per million {data.currency}, where SFDR asks for euros."
        cure = "Give currency='EUR' and exchange_rates=."
        give([Notice(Figure.CARBON, cause, cure, kind=NOT_IN_EUROS)])
    capital = dates[-1].capital
    if capital < _LEAST_CAPITAL:
        cause = f"The fund's value is {capital:,.6g}, so it finances next to no emissions."
        warn(cause, "Give capital= in plain units, and not in millions.", Figure.CARBON)
    for each in dates:
        _refuse_stakes_above_all(data, each)
    currency = f"{data.currency} " if data.currency else ""
    indicators = list(INDICATORS)
    if any((each.weights[data.is_government] > 0).any() for each in dates):
        indicators += NATIONAL_INDICATORS
    rows = [_row(each, data, dates) for each in indicators]
    names = pd.Index([each.name for each in indicators], name="indicator")
    table = pd.DataFrame(rows, names, ["value", "coverage", "note"])
    table.insert(1, "unit", [each.unit.format(currency=currency) for each in indicators])
    return table


def _row(
    indicator: Indicator, data: IssuerData, dates: Sequence[Investments]
) -> tuple[float, float, str]:
    if lacking := list(_lacking_columns(indicator, data)):
        return np.nan, 0.0, f"not available: it needs a column for {listing(lacking)}"
    if indicator.unit in (COUNTRIES, OF_COUNTRIES):
        return _row_of_countries(indicator, data, dates)
    figures, covered, concerned = _by_company(indicator, data)
    applies = data.is_government if indicator.of_governments else data.is_company
    figures, covered = np.where(applies, figures, 0.0), covered & applies
    concerned = concerned & applies
    values, coverages = [], []
    for weights, capital, repricing in dates:
        long = np.maximum(weights, 0.0)
        size = long * (repricing if indicator.per == "value" else 1.0)
        values.append(size @ np.nan_to_num(figures) * (capital / 1e6 if indicator.is_total else 1))
        whole = long[concerned].sum()
        if whole or not indicator.of_governments:
            coverages.append(1 - long[concerned & ~covered].sum() / whole if whole else 1.0)
    value, coverage = float(np.mean(values)), float(np.mean(coverages))
    if np.isnan(value):
        return value, coverage, "not available: it needs the fund's value, as capital="
    if coverage < 1e-12 and not value:
        return np.nan, 0.0, "not available: no holding has the data"
    note = "holdings without data add nothing" if coverage < 1 - 1e-12 else ""
    counted = np.mean([np.maximum(each.weights, 0.0)[covered].sum() for each in dates])
    if indicator.unit == AVERAGE and counted and abs(counted - 1) > 1e-3:
        rest = "cash, governments and gaps" if data.is_government.any() else "cash and gaps"
        note = f"{rest} count as 0; over the holdings with data it is {value / counted:.1%}"
    return value, coverage, note


def _row_of_countries(
    indicator: Indicator, data: IssuerData, dates: Sequence[Investments]
) -> tuple[float, float, str]:
    """Count the flagged countries among those held, however many bonds each of them has."""
    flags, values, coverages = data.figures[indicator.figure], [], []
    for weights, _, _ in dates:
        held = data.is_government & (weights > 0)
        countries = set(data.countries[held])
        if "" in countries and held.sum() > 1:
            return np.nan, 0.0, "not available: it needs each government bond's issuer or country"
        count = len(set(data.countries[held & (flags > 0)]))
        values.append(count if indicator.unit == COUNTRIES else count / max(len(countries), 1))
        if held.any():
            coverages.append(weights[held & ~np.isnan(flags)].sum() / weights[held].sum())
    if not (coverage := float(np.mean(coverages))):
        return np.nan, 0.0, "not available: no holding has the data"
    note = "countries without data count as not flagged" if coverage < 1 - 1e-12 else ""
    return float(np.mean(values)), coverage, note


def _lacking_columns(indicator: Indicator, data: IssuerData) -> Iterator[str]:
    needed = [indicator.figure, *filter(None, [indicator.per])]
    if indicator.figure == "emissions" and "emissions" not in data.figures:
        needed[:1] = SCOPE_KEYS
    yield from (key for key in needed if key not in data.figures)
    if indicator.section and data.sections is None:
        yield "nace"


def _by_company(indicator: Indicator, data: IssuerData) -> tuple[Floats, Mask, Mask]:
    """Return each company's figure, whether its data are complete, and whether it is in scope.

    A company whose NACE section is unknown counts as in scope for every section.
    """
    divisor = 1.0 if indicator.per is None else data.figures[indicator.per]
    figures = data.figures[indicator.figure] / divisor
    whole = data.figures["complete"] / divisor if indicator.figure == "emissions" else figures
    covered = ~np.isnan(whole)
    if not indicator.section:
        return figures, covered, np.ones(len(figures), dtype=bool)
    inside = np.array([each == indicator.section for each in data.sections or ()])
    unknown = np.array([each is None for each in data.sections or ()])
    return np.where(inside, figures, 0.0), covered & inside, inside | unknown


def _refuse_stakes_above_all(data: IssuerData, fund: Investments) -> None:
    stakes = fund.weights * fund.repricing * fund.capital / 1e6 / data.figures.get("value", np.nan)
    stakes = stakes * data.is_company
    if (stakes > 1 + 1e-9).any():
        raise InputError(
            f"The fund would own {np.nanmax(stakes):,.1f} times the whole of a company. Give "
            f"capital= in plain units, and {data.columns['value']!r} in millions, or say what it "
            "is in with columns={'value_unit': ...}."
        )
