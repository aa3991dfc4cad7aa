"""Page 2: the last year's return and the change in carbon, each in a chart and a few sentences."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.carbon import carbon_by_sector, sector_column
from greenfolio._backtest.carbon_change import carbon_change, has_carbon_change
from greenfolio._backtest.positions import Ledgers
from greenfolio._backtest.record import RunRecord
from greenfolio._base.messages import Gathering
from greenfolio._base.text import in_a_sentence
from greenfolio._report import findings
from greenfolio._report.formats import CARBON_CHANGE, signed
from greenfolio._report.performance import Performance
from greenfolio._report.results import Results
from greenfolio._report.sections import Listing, Picture, Section

#: A contribution smaller than this would show as 0.00 percentage points, so it is not mentioned.
_SLIGHT = 5e-5


def explained(results: Results, past: Performance | None) -> Section:
    section, backtest, fund = Section("Findings"), results.backtest, results.subject
    if backtest is not None and past is not None:
        _add_year(section, results, backtest, past)
    if backtest is not None and has_carbon_change(backtest.ledgers):
        _add_carbon_change(section, backtest)
    elif fund is not None:
        _add_carbon_by_sector(section, results, fund)
    section.bullets = list(map(results.with_names, findings.of_results(results)))
    return section


def _add_year(section: Section, results: Results, backtest: RunRecord, past: Performance) -> None:
    year = past.last(1)
    returns = past.returns if year is None else year
    own, rival = ((1 + returns).prod() - 1).tolist()
    span = "Over the whole period" if year is None else "In the last year"
    whose = "the index" if "index" in returns else "equal weights"
    text = (
        f"{span}, to {returns.index[-1]:%B %Y}, the {past.kind.lower()} fund returned "
        f"{signed(100 * own, 2)}% and {whose} {signed(100 * rival, 2)}%."
    )
    if backtest.ledgers.index is None:
        section.paragraphs.append(text)
        return
    by = sector_column(backtest.ledgers.timeline.scores, backtest.mandate, results.by) or "class"
    table, classes = (backtest.attribution(each, returns.index[0]) for each in (by, "class"))
    text = " ".join(
        [text, *_of_return(table, by), *_of_classes(classes, backtest.ledgers, len(returns))]
    )
    shown = 100 * table.iloc[:-1][table.iloc[:-1].any(axis=1)]
    draw = partial(_bars, shown, "percentage points of return against the index")
    section.pictures.append(
        Picture(f"{span}: the return against the index, by {by}", draw, 2.9, text=text)
    )
    for column, split in {by: table, "class": classes}.items():
        name, units = (
            f"Return by {'class' if column == 'class' else 'group'}",
            ["percent"] * len(split),
        )
        note = f"{span}, against the index."
        section.listings.append(Listing(name, split, units=units, note=note, printed=0))


def _of_return(table: pd.DataFrame, by: str) -> Iterator[str]:
    groups, gap = table.iloc[:-3], table["total"].iloc[-1]
    parts = {
        f"its weights by {by}": groups["allocation"].sum(),
        f"its choice of stocks within each {by}": groups["selection"].sum(),
        "cash": table["total"].iloc[-3],
        "costs": table["total"].iloc[-2],
    }
    told = [f"{signed(100 * x, 2)} from {what}" for what, x in parts.items() if abs(x) >= _SLIGHT]
    if told:
        yield f"The gap of {signed(100 * gap, 2)} percentage points is {in_a_sentence(told)}."
    for verb, at in (("added", groups["total"].argmax()), ("cost", groups["total"].argmin())):
        part = groups["total"].iloc[at]
        if by != "class" and (part if verb == "added" else -part) >= _SLIGHT:
            yield f"{groups.index[int(at)]} {verb} the most, {abs(100 * part):.2f} points."


def _of_classes(table: pd.DataFrame, holdings: Ledgers, periods: int) -> Iterator[str]:
    """Yield a sentence each on what excluded and brown stocks added or cost against the index.

    The wording depends on whether the fund held any stocks of that class in the period.
    """
    subjects = {
        "excluded": (
            "The exclusions",
            "Its positions in excluded companies, which break its rules,",
        ),
        "brown": ("Avoiding brown stocks", "Its weights in brown stocks"),
    }
    for name, pair in subjects.items():
        if abs(part := table["total"].get(name, 0.0)) >= _SLIGHT:
            subject, verb = (
                pair[holdings.has_held(name, holdings.closed - periods)],
                "added" if part > 0 else "cost",
            )
            yield f"{subject} {verb} {abs(100 * part):.2f} points against the index."


def _bars(table: pd.DataFrame, unit: str, ax: Any) -> None:
    from greenfolio._plots import plot_attribution

    plot_attribution(table, unit, ax)


def _add_carbon_change(section: Section, backtest: RunRecord) -> None:
    owners = ["portfolio", *["index"] * (backtest.ledgers.index is not None)]
    with Gathering(silent=True):  # the sentences say so if the values are lacking
        tables = {of: carbon_change(backtest.ledgers, of) for of in owners}
    total = tables["portfolio"].iloc[-1]
    has_values = "value" in (backtest.mandate.climate or {})
    unsplit = "Without the companies' values, a rising market cannot be told from a real cut."
    sentences = [
        f"From its first rebalance to its last, the fund's carbon intensity {_moved(total)} tonnes "
        "per million of company value.",
        _causes(total, has_values),
        _how_real(total) if has_values else unsplit,
    ]
    if "index" in tables:
        index = tables["index"].iloc[-1]
        sentences += [f"The index's {_moved(index)}.", _causes(index, has_values)]
    text, draw = " ".join(filter(None, sentences)), partial(_waterfall, total)
    section.pictures.append(
        Picture("Why the fund's carbon intensity changed", draw, 2.4, text=text)
    )
    for of, table in tables.items():
        section.listings.append(
            Listing(f"Carbon change of the {of}", table, printed=0, shown_as=CARBON_CHANGE)
        )


def _moved(total: pd.Series[float]) -> str:
    start, end = (f"{total[each]:,.1f}" for each in ("start", "end"))
    if start == end:
        return f"stayed at {end}"
    return f"{'fell' if total['end'] < total['start'] else 'rose'} from {start} to {end}"


def _causes(total: pd.Series[float], has_values: bool) -> str:
    parts = {
        "changes in the holdings": total[["bought", "sold", "weights"]].sum(),
        f"{'rising' if total['values'] < 0 else 'falling'} company values": total["values"],
        f"the companies' own {'emissions' if has_values else 'intensities'}": total["emissions"],
        "changes in data coverage": total["coverage"],
    }
    told = [f"{signed(x, 1)} from {what}" for what, x in parts.items() if abs(x) >= 0.05]
    return f"That is {in_a_sentence(told)}." if told else ""


def _how_real(total: pd.Series[float]) -> str:
    if (fall := total["start"] - total["end"]) < 0.05:
        return ""
    share = -total["emissions"] / fall
    part = "none" if share < 0.005 else "all" if share >= 0.995 else f"{share:.0%}"
    return f"So {part} of the fall comes from its companies emitting less."


def _waterfall(total: pd.Series[float], ax: Any) -> None:
    from greenfolio._plots import plot_waterfall

    plot_waterfall(total, "", ax)


def _add_carbon_by_sector(section: Section, results: Results, fund: Assessment) -> None:
    """Add a chart that splits the gap to the index's carbon intensity by sector, on one date.

    It is used when there is no history from which to explain a change in intensity.
    """
    climate, sectors = fund.rulebook.climate, results.sectors(fund)
    if (
        not climate
        or not sectors
        or (table := carbon_by_sector(climate, fund.weights, sectors)) is None
    ):
        return
    by_weight, by_choice = (signed(table[each].sum(), 1) for each in ("allocation", "selection"))
    text = (
        f"Against the index, the weights of the sectors change the carbon intensity by {by_weight} "
        f"tonnes per million, and the choice of stocks within them by {by_choice}."
    )
    draw = partial(_bars, table, "tonnes per million against the index")
    section.pictures.append(
        Picture("Carbon intensity against the index, by sector", draw, 2.9, text=text)
    )
