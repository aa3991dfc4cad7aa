"""The study's picture: the cost of a rating, and the Paris-aligned path."""

from pathlib import Path

import intervals
from funds import DEMANDS, Funds
from matplotlib.figure import Figure
from tables import active, figure, points_gained

GREEN, GREY = "#00695c", "#6b7075"


def draw(funds: Funds, path: Path) -> None:
    picture = Figure(figsize=(9, 3.4), layout="constrained")
    cost, carbon = picture.subplots(1, 2)
    trackers = [funds["rating", demand] for demand in DEMANDS]
    points = [points_gained(fund) for fund in trackers]
    value, low, high = intervals.of_risk([active(fund).to_numpy() for fund in trackers])
    cost.errorbar(
        points, value, [value - low, high - value], color=GREEN, marker="o", label="realised"
    )
    promised = [1e4 * figure(fund, "promised_tracking_error") for fund in trackers]
    cost.plot(points, promised, "s--", color=GREY, label="promised in sample")
    cost.set(xlabel="points of rating above the index", ylabel="basis points a year", xlim=0)
    log = funds["paris",].log
    carbon.plot(log["index_intensity"], ":", color=GREY, label="index")
    carbon.plot(log["intensity"], color=GREEN, linewidth=3, label="Paris-aligned tracker")
    carbon.plot(log["target_intensity"], "--", color="#e8a33d", label="7% path")
    carbon.set_ylabel("tonnes per million of market value")
    for ax, title in ((cost, "Tracking error"), (carbon, "Carbon intensity")):
        ax.set_title(title, loc="left")
        ax.set_ylim(bottom=0)
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, loc="upper left" if ax is cost else "upper right")
    path.parent.mkdir(exist_ok=True)
    picture.savefig(path, dpi=110)
