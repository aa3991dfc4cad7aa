"""The figures of governments, which the adverse impact indicators read beside the companies'."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np

from greenfolio._base.messages import Figure, InputError, warn
from greenfolio._base.text import group_key
from greenfolio._inputs.company_data import (
    ImpactData,
    currency_of_values,
    millions,
    with_converted_columns,
)
from greenfolio._inputs.instruments import AssetClass, Instruments
from greenfolio._inputs.scores import AssetScores
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.money import Money

#: Countries emit between these tonnes per million of GDP, in currencies of about a euro's worth.
_USUAL_INTENSITY = (5, 20_000)
_LIKE_EUROS = ("", "EUR", "USD", "GBP", "CHF")


class IssuerData(ImpactData):
    """The figures of companies and, if there are government bonds, those of their countries.

    `countries` has a key for each government bond's country. It is empty if that is not stated.
    """

    def __init__(
        self,
        scores: AssetScores,
        instruments: Instruments,
        mandate: Mandate,
        money: Money,
        given: Any,
        day: dt.date | None,
    ) -> None:
        super().__init__(scores, mandate, money, given, day)
        self.is_company = instruments.is_company
        self.is_government = instruments.of_class(AssetClass.GOVERNMENT)
        self.countries = np.array(instruments.issuers)
        if not self.is_government.any():
            return
        for key in ("national_emissions", "social_violations"):
            if key in self.columns:
                self.figures[key] = self._read(key, self.columns[key])
        for key in ("gdp", "ppp_gdp"):
            if key in self.columns:
                self._read_gdp(key, money, day)
                self._doubt_units(key)
        if "country" in self.columns:
            cells = scores.cells(self.columns["country"], "columns['country']")
            stated = np.array([group_key(cell) for cell in cells])
            # Countries and issuers are never mixed, or one country could count under two names.
            if (stated[self.is_government] != "").all():
                self.countries = stated

    def _read_gdp(self, key: str, money: Money, day: dt.date | None) -> None:
        column = self.columns[key]
        scores = with_converted_columns(self._scores, {column: f"columns[{key!r}]"}, money, day)
        own = currency_of_values(scores, column, money)
        if own and self.currency and own != self.currency:
            raise InputError(
                f"{column!r} is in {own}, and the other amounts are in {self.currency}. Give "
                f"currency= and exchange_rates=, or columns={{{key!r}: None}}."
            )
        self.currency = self.currency or own
        self.figures[key] = millions(scores, {key: column, "value_unit": self.value_unit}, key)

    def _doubt_units(self, key: str) -> None:
        intensity = self.figures.get("national_emissions", np.nan) / self.figures[key]
        low, high = _USUAL_INTENSITY
        odd = self.is_government & ((intensity < low) | (intensity > high))
        if odd.any() and self.currency in _LIKE_EUROS:
            cause = (
                f"The countries of {self._scores.assets.listed(odd)} would emit "
                f"{intensity[odd][0]:.3g} tonnes per million of {self.columns[key]!r}."
            )
            warn(cause, "Give national emissions in tonnes, and GDP in millions.", Figure.CARBON)
