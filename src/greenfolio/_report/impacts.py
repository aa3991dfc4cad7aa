"""SFDR's indicators for a report: of a backtest's last whole year, or else of the holdings."""

from __future__ import annotations

import numpy as np
import pandas as pd

from greenfolio._assessment.adverse_impacts import NOT_IN_EUROS, Investments, impact_table
from greenfolio._assessment.assessment import Assessment
from greenfolio._backtest.yearly_impacts import quarter_ends, yearly_impacts
from greenfolio._base.messages import Gathering, InputError, warn
from greenfolio._inputs.company_data import ImpactData
from greenfolio._model.sources import Sources
from greenfolio._report.results import Results


def add_impacts(results: Results) -> None:
    """Add SFDR's adverse-impact indicators to the results, if the report has a fund.

    The user did not ask for them, and their columns are recognized by name alone. So a column that
    cannot be used gives a warning in the report instead of an error.
    """
    if (fund := results.subject) is None:
        return
    with Gathering(silent=True) as given:
        try:
            results.impacts = _impacts(results, fund)
        except InputError as error:
            warn("The adverse-impact indicators are left out.", str(error))
    # The table's units name the currency, so the warning that it is not euros is kept only if the
    # fund is said to be in euros.
    in_euros = "EUR" in (
        results.stated.get("currency"),
        fund.rulebook.snapshot.settings.money.currency,
    )
    notices = (each for each in given.notices if in_euros or each.kind != NOT_IN_EUROS)
    results.sources = results.sources.joined(Sources({}, tuple(notices)))


def _impacts(results: Results, fund: Assessment) -> tuple[pd.DataFrame, str]:
    capital, snapshot = results.stated.get("capital"), fund.rulebook.snapshot
    if results.backtest is not None:
        holdings = results.backtest.ledgers
        last = holdings.timeline.days[holdings.closed].year
        for year in (last, last - 1):
            if None not in quarter_ends(holdings, year).values():
                table = yearly_impacts(holdings, year, capital, None)
                return (
                    table,
                    f"as the mean of the four quarter ends of {year}. Shares are valued at their "
                    f"price on the date of each company's value",
                )
    when = f"on {snapshot.day}" if snapshot.day else "on the date of the holdings"
    when += ". A statement under SFDR needs the mean of a year's four quarter ends"
    if results.portfolio is None and results.holdings is not None:
        return results.holdings.adverse_impacts(None), when
    data = ImpactData(
        snapshot.scores, fund.rulebook.mandate, snapshot.settings.money, None, snapshot.day
    )
    return impact_table(data, [Investments(fund.weights, capital or np.nan)]), when
