"""Time `Limit` against its short forms, and measure what `drift_buffer` buys and costs.

python benchmarks/own_rules.py --data FOLDER
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import greenfolio as gf

sys.path.insert(0, str(Path(__file__).parents[1] / "study"))
import funds

#: Each short form, with the limit that it stands for.
PAIRS = {
    "group_limits": ({"country": (None, 0.4)}, gf.Limit(by="country", max=0.4)),
    "active_group_limits": (
        {"sector": (-0.002, 0.002)},
        gf.Limit(by="sector", min="index - 0.002", max="index + 0.002"),
    ),
    "metric_limits": ({"carbon": (None, 100)}, gf.Limit("carbon", max=100)),
    "relative_metric_limits": ({"carbon": (None, 0.5)}, gf.Limit("carbon", max="0.5 * index")),
    "exposure_limits": ({"carbon": (50, 100)}, gf.Limit("carbon", min=50, max=100, net=True)),
}


def time_ratios(world: funds.World, repeats: int = 40) -> pd.DataFrame:
    """The best time of a world tracker under each form, taking turns."""
    latest = world.carbon[world.carbon["year"] == 2021].drop(columns="year")
    scores = latest.assign(carbon=latest["scope1"] / latest["market_cap_musd"]).join(world.sectors)
    returns = world.returns.tail(60).dropna(axis=1)
    tracker = funds.TRACKER | {"fully_invested": True, "demand": False}
    tracker["index_weights"] = "market_cap_musd"
    rows = {}
    for keyword, (value, limit) in PAIRS.items():
        times: dict[str, list[float]] = {"keyword": [], "Limit": []}
        for _ in range(repeats):
            for form, terms in (("keyword", {keyword: value}), ("Limit", {"limits": [limit]})):
                start = time.perf_counter()
                returns.green.solve(scores, **tracker, **terms)
                times[form].append(time.perf_counter() - start)
        rows[keyword] = {f"{form}, ms": 1000 * min(each) for form, each in times.items()}
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["Limit, ms"] / table["keyword, ms"])


def drift(world: funds.World) -> pd.DataFrame:
    """Month ends in breach before trading. New emissions and index weights come in December."""
    rows = {}
    for buffer in (None, "1M", "3M"):
        terms = funds.TRACKER | {"climate": funds.PARIS, "rebalance": "ME", "drift_buffer": buffer}
        run, _ = funds.walk(world, terms)
        breached = (run.verdicts_before["verdict"] == "breached").groupby("date").any()
        ordinary = breached[pd.DatetimeIndex(breached.index).month != 12]
        figures = run.summary.loc["portfolio", ["tracking_error", "turnover"]]
        rows[str(buffer)] = {"month ends": len(ordinary), "in breach": ordinary.sum(), **figures}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the world data")
    warnings.simplefilter("ignore", gf.GreenfolioWarning)
    data = funds.read_world(parser.parse_args().data)
    print(time_ratios(data).round(2), drift(data).round(4), sep="\n\n")
