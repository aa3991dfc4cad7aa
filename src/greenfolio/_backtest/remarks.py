"""What a run has met on its way that its user should know."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable

import numpy as np

from greenfolio._base.errors import DataWarning
from greenfolio._estimate.jumps import Jump, jump_remarks
from greenfolio._inputs.identity.assets import Assets
from greenfolio._model.cautions import Caution

Caveat = tuple[str, type[Warning]]


class Remarks:
    """Gathered over all decisions, so that each warning is given once."""

    def __init__(self, assets: Assets) -> None:
        self.assets = assets
        self.texts: dict[str, None] = {}
        self.jumps: dict[Jump, None] = {}
        self.cautions: dict[str, Caution] = {}
        self.ever_eligible, self.sold_too_soon, self.moves_in_doubt = np.zeros(
            (3, len(assets)), bool
        )

    def note(self, found: Iterable[Caution], day: dt.date) -> None:
        for caution in found:
            if caution.size > self.cautions.get(caution.topic, caution._replace(size=0)).size:
                self.cautions[caution.topic] = caution._replace(text=f"On {day}: {caution.text}")

    def caveats(self) -> list[Caveat]:
        texts, listed = [*self.texts, *jump_remarks(self.jumps)], self.assets.listed
        if not self.ever_eligible.all():
            texts.append(
                "Never eligible, for lack of a score or of history: "
                f"{listed(~self.ever_eligible)}. Check their scores, or lower min_history."
            )
        if self.sold_too_soon.any():
            texts.append(
                f"{listed(self.sold_too_soon)} were sold at their last price after max_halt, but "
                "traded again later, so the result leaves out that move. Raise max_halt."
            )
        if self.moves_in_doubt.any():
            texts.append(
                f"{listed(self.moves_in_doubt)} were held across gaps in their returns. After "
                "pct_change() the moves across those are lost, and the result dodges them: use "
                "prices.green.to_returns(). If the returns do include them, give gaps='carried'."
            )
        return [(text, DataWarning) for text in texts]
