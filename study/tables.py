"""The study's tables, as the page shows them. Returns and risks are in basis points a year."""

import intervals
import numpy as np
import pandas as pd
from funds import BOOKS, DEMANDS, MEANS, SHORT_DEMANDS, TRACKERS, Funds
from intervals import Interval

import greenfolio as gf

NAMES = {"paris": "Paris-aligned tracker", "rating": "tracker, `{}`", "mean": "growth, {}"}


def active(fund: gf.Backtest) -> "pd.Series[float]":
    assert fund.index_returns is not None
    return 1e4 * (fund.returns - fund.index_returns)


def figure(fund: gf.Backtest, name: str, of: str = "portfolio") -> float:
    return float(fund.summary[name][of])


def points_gained(fund: gf.Backtest) -> float:
    return figure(fund, "mean_rating") - figure(fund, "mean_rating", "index")


def shown(interval: Interval, decimals: int = 0) -> str:
    value, low, high = (f"{each:z,.{decimals}f}".replace("-", "\u2212") for each in interval)
    return f"{value} ({low} to {high})"


def against_index(monthly: "pd.Series[float]") -> dict[str, str]:
    return {
        "tracking error": shown(intervals.of_risk(monthly)),
        "active return": shown(intervals.of_return(monthly)),
    }


def rating(funds: Funds) -> pd.DataFrame:
    rows = []
    for demand in DEMANDS:
        fund = funds["rating", demand]
        points, monthly = points_gained(fund), active(fund)
        rows.append(
            {"demand": f"`{demand}`", "points gained": f"{points:.1f}"}
            | against_index(monthly)
            | {
                "tracking error a point": shown(intervals.of_risk(monthly).times(1 / points), 1),
                "return a point": shown(intervals.of_return(monthly).times(1 / points), 1),
            }
        )
    return pd.DataFrame(rows)


def paris(funds: Funds) -> pd.DataFrame:
    fund = funds["paris",]
    monthly, log = active(fund), fund.log
    years = pd.DatetimeIndex(monthly.index).year
    # A decision belongs to the year whose returns it earns.
    decided = (pd.DatetimeIndex(log.index) + pd.Timedelta(days=7)).year
    spans = {str(year): (years == year, decided == year) for year in years.unique()}
    rows = []
    for name, (months, quarters) in (spans | {"all": (years > 0, decided > 0)}).items():
        cut = (1 - log["intensity"] / log["index_intensity"])[quarters].mean()
        held = log["held"][quarters].mean()
        rows.append(
            {"year": name, "carbon below the index": f"{cut:.0%}", "stocks held": f"{held:,.0f}"}
            | against_index(monthly[months])
        )
    return pd.DataFrame(rows)


def carbon(funds: Funds) -> pd.DataFrame:
    rows = []
    for name, of in (("tracker", "portfolio"), ("index", "index")):
        total = funds["paris",].carbon_change(of).iloc[-1]
        parts = {part: f"{total[part]:+z.1f}".replace("-", "\u2212") for part in total.index[1:-1]}
        rows.append(
            {"": name, "start": f"{total['start']:.1f}", **parts, "end": f"{total['end']:.1f}"}
        )
    return pd.DataFrame(rows)


def ban(funds: Funds) -> pd.DataFrame:
    rows = []
    for book in BOOKS:
        for demand in SHORT_DEMANDS:
            loose, green = (funds[book, method, demand] for method in ("sustainable", "green"))
            longs = (figure(each, "long_rating") for each in (loose, green))
            rows.append(
                {
                    "130/30 fund": book,
                    "demand": f"`{demand}`",
                    "tracking error added": shown(
                        intervals.of_added_risk(active(green), active(loose))
                    ),
                    "return added": shown(intervals.of_return(active(green) - active(loose))),
                    "rating of the longs": "{:.1f} to {:.1f}".format(*longs),
                }
            )
    return pd.DataFrame(rows)


def shorts(funds: Funds) -> pd.DataFrame:
    rows = []
    for book in BOOKS:
        control = funds[book, "unconstrained"].log["from_brown_shorts"]
        for demand in SHORT_DEMANDS:
            own = funds[book, "sustainable", demand].log["from_brown_shorts"]
            bought, persistence = own - control, (own - control).autocorr()
            yearly = bought.groupby(np.arange(len(bought)) // 4).mean()
            settled = persistence <= intervals.MOST_PERSISTENCE
            level = shown(intervals.of_level(bought), 1) if settled else f"{bought.mean():.1f}"
            rows.append(
                {
                    "130/30 fund": book,
                    "demand": f"`{demand}`",
                    "with the demand": f"{own.mean():.1f}",
                    "without": f"{control.mean():z.1f}",
                    "bought by the demand": level,
                    "lowest and highest year": f"{yearly.min():.1f}, {yearly.max():.1f}",
                    "autocorrelation": f"{persistence:.2f}",
                }
            )
    return pd.DataFrame(rows)


def means(funds: Funds) -> pd.DataFrame:
    return pd.DataFrame(
        {"`mean`": mean}
        | against_index(active(funds["mean", mean]))
        | {"turnover a year": f"{figure(funds['mean', mean], 'turnover'):.0%}"}
        for mean in MEANS
    )


def promises(funds: Funds) -> pd.DataFrame:
    rows = []
    for key in (key[:-1] for key in funds if key[-1] == "unseen"):
        realised = intervals.of_risk(active(funds[key]))
        row = {"fund": NAMES[key[0]].format(*key[1:]), "realised": f"{realised.value:,.0f}"}
        for basis, fund in (("in sample", funds[key]), ("out of sample", funds[*key, "unseen"])):
            promised = 1e4 * figure(fund, "promised_tracking_error")
            row[f"promised {basis}"] = f"{promised:,.0f}"
            row[f"realised / {basis}"] = shown(realised.times(1 / promised), 1)
        rows.append(row)
    return pd.DataFrame(rows)


def models(funds: Funds) -> pd.DataFrame:
    rows = []
    for key in TRACKERS:
        plain, factor = funds[key], funds[*key, "factor"]
        realised = intervals.of_risk(active(factor))
        promised = 1e4 * figure(factor, "promised_tracking_error")
        rows.append(
            {
                "fund": NAMES[key[0]].format(*key[1:]),
                "Ledoit-Wolf": f"{intervals.of_risk(active(plain)).value:,.0f}",
                "factor": f"{realised.value:,.0f}",
                "change": shown(intervals.of_added_risk(active(factor), active(plain))),
                "turnover a year": " to ".join(
                    f"{figure(each, 'turnover'):.0%}" for each in (plain, factor)
                ),
                "realised / out of sample": shown(realised.times(1 / promised), 1),
            }
        )
    return pd.DataFrame(rows)


TABLES = (rating, paris, carbon, ban, shorts, means, promises, models)
