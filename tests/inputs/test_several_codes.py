"""A company under several ISINs, and tickers that only look alike."""

from pathlib import Path

import pandas as pd
import pytest

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
SCORES = gf.read_scores(Path(__file__).parents[1] / "cases" / "several_isins_in_a_cell.csv")
ALDER, BOULEAU = ("DE9000001008", "SE9000001035"), "FR9000001019"


@pytest.mark.parametrize("held", ALDER)
@pytest.mark.parametrize("banned", ALDER)
def test_any_isin_in_a_cell_names_the_company(held, banned):
    carbon = pd.DataFrame({"isin": [banned, BOULEAU], "carbon": [10.0, 20.0]})
    for scores in (SCORES, [SCORES, carbon], [carbon, SCORES]):
        audit = gf.audit({held: 0.4, BOULEAU: 0.6}, scores, column="score", exclude=[banned])
        assert audit.table["score"].tolist()[:2] == [0.2, 0.7]
        assert audit.verdicts.loc["exclude", "verdict"] == "breached"


@pytest.mark.parametrize("rated", ALDER)
def test_holdings_with_several_isins(rated):
    book = pd.DataFrame({"ticker": ["A", "B"], "isin": [";".join(ALDER), BOULEAU], "weight": 0.5})
    audit = gf.audit(book, {rated: 0.2, BOULEAU: 0.7})
    assert audit.table["score"].tolist()[:2] == [0.2, 0.7]


@pytest.mark.parametrize(
    ("held", "other", "is_same"),
    [
        ("PPC AT", "PPC.AT", False),
        ("PPC.AT", "PPC AT", False),
        ("PPC AT", "PPC.AX", True),
        ("PPC AT", "ppc  at", True),
        ("BRK B", "BRK.B", True),
        ("600519 SS", "600519.SS", True),
    ],
)
def test_a_market_after_a_space_is_bloombergs(held, other, is_same):
    audit = gf.audit({held: 0.5, "B": 0.5}, {other: 0.1, "B": 0.6}, exclude=[other])
    assert (audit.table.loc[held, "score"] == 0.1) == is_same
    assert (audit.verdicts.loc["exclude", "verdict"] == "breached") == is_same
