"""What do the green rules cost out of sample? Writes one part of a Markdown page, and its figure.

The part stands between `<!-- NAME -->` and `<!-- /NAME -->`, and is appended if the page has none.
"""

import argparse
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import greenfolio as gf

BOOKS = {
    "long-only": {"long_only": True},
    "130/30": {"max_leverage": 1.6},
}
COSTS = {"cost": 0.001, "short_fee": 0.005, "borrow_spread": 0.01}
LOOKS = {
    "unconstrained": ("black", ":"),
    "sustainable": ("#b9770e", "--"),
    "green": ("#00695c", "-"),
}


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices")
    parser.add_argument("scores")
    parser.add_argument("--column")
    parser.add_argument("--scale")
    parser.add_argument("--scores-date", help="when undated scores were published")
    parser.add_argument("--rates", help="a file of interest rates in percent")
    parser.add_argument("--window", type=int, required=True, help="periods of history per decision")
    parser.add_argument("--cap", type=float, default=0.05, help="the most weight, long or short")
    parser.add_argument("--demands", nargs="+", default=["median", "q75", "q90"])
    parser.add_argument("--name", default="study")
    parser.add_argument("--page", type=Path, default=Path("study.md"))
    return parser.parse_args()


def run_backtests(returns, args):
    """By book, method and demand. Ratings play no part in the unconstrained portfolio."""
    scores = gf.read_scores(args.scores, args.column)
    if args.scores_date:
        scores["date"] = args.scores_date
    terms = {"scale": args.scale, "window": args.window, "fully_invested": True, **COSTS}
    terms |= {"max_weight": args.cap, "min_weight": -args.cap, "progress": False}
    terms["risk_free"] = gf.read_rates(args.rates) if args.rates else 0.0
    points = [("unconstrained", None)] + [
        (m, d) for d in args.demands for m in ("sustainable", "green")
    ]
    return {
        (book, method, demand): returns.green.backtest(
            scores, method=method, demand=demand, **terms, **limits
        )
        for book, limits in BOOKS.items()
        for method, demand in points
    }


def interval(values, draws=5000):
    """The mean and its 95% interval, by a circular bootstrap of blocks of about n^(1/3) dates."""
    values, rng = np.asarray(values), np.random.default_rng(0)
    count = len(values)
    block = int(np.ceil(count ** (1 / 3)))
    starts = rng.integers(count, size=(draws, -(-count // block), 1))
    rows = (starts + np.arange(block)).reshape(draws, -1)[:, :count] % count
    return values.mean(), *np.percentile(values[rows].mean(axis=1), [2.5, 97.5])


def shown(values):
    return "{:.1f} ({:.1f} to {:.1f})".format(*np.round(interval(values), 1) + 0.0)


def markdown(header, rows):
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def results_table(runs):
    def row(names, figures):
        percents = (f"{figures[key]:.1%}" for key in ("growth_rate", "volatility", "max_drawdown"))
        return [*names, *percents, f"{figures['mean_rating']:.1f}", f"{figures['long_rating']:.1f}"]

    rows = [row(["equal weight", "", ""], next(iter(runs.values())).summary.loc["equal_weight"])]
    for (book, method, demand), run in runs.items():
        if (book, method) != ("long-only", "sustainable"):  # without shorts it is the green one
            rows.append(row([book, method, demand or ""], run.summary.loc["portfolio"]))
    return markdown(
        ["book", "method", "demand", "growth", "volatility", "drawdown", "rating", "long holdings"],
        rows,
    )


def costs_table(runs, demands, periods):
    def lead(one, other):
        return shown(100 * periods * (np.log1p(one) - np.log1p(other)).dropna())

    rows = []
    for book in BOOKS:
        free = runs[book, "unconstrained", None]
        for demand in demands:
            sustainable, green = runs[book, "sustainable", demand], runs[book, "green", demand]
            cells = [
                lead(free.returns, sustainable.returns),
                lead(sustainable.returns, green.returns),
            ]
            rows.append([book, demand, *cells, lead(green.returns, green.baseline)])
    return markdown(
        ["book", "demand", "cost of the demand", "cost of the ban", "green less equal weight"], rows
    )


def shorts_table(runs, demands):
    rows = []
    for demand in demands:
        log = runs["130/30", "sustainable", demand].log
        credit, lead = log["from_brown_shorts"].abs(), (log["rating"] - log["benchmark"]).abs()
        rows.append(
            [demand, f"{log['brown_shorts'].mean():.1f}", f"{lead.mean():.1f}", shown(credit)]
        )
    return markdown(
        ["demand", "brown shorts", "lead over the benchmark", "owed to brown shorts"], rows
    )


def draw(runs, demand, path):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    for ax, book in zip(axes, BOOKS, strict=True):
        for method, (colour, line) in LOOKS.items():
            run = runs[book, method, None if method == "unconstrained" else demand]
            ax.plot((1 + run.returns).cumprod(), color=colour, linestyle=line, label=method)
        ax.plot(
            (1 + run.baseline).cumprod(),
            color="#b0b4b8",
            linewidth=3,
            zorder=0,
            label="equal weight",
        )
        ax.tick_params(axis="x", labelrotation=30)
        ax.set_title(f"{book}, demand {demand}", loc="left")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("wealth, net of costs")
    axes[0].legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def main():
    args = parse_arguments()
    returns = gf.read_prices(args.prices).green.to_returns()
    runs, picture = run_backtests(returns, args), f"img/study-{args.name}.png"
    draw(runs, args.demands[len(args.demands) // 2], args.page.parent / picture)
    first = next(iter(runs.values()))
    parts = [
        f"{first.log['eligible'].max()} stocks, {len(first.log)} rebalances, returns from "
        f"{first.returns.index[0]:%B %Y} to {first.returns.index[-1]:%B %Y}.",
        f"![Wealth of each method and of equal weight]({picture})",
        results_table(runs),
        "Differences in growth, in percentage points a year. A negative cost is a gain.",
        costs_table(runs, args.demands, returns.green.estimate().periods_per_year),
        "The sustainable 130/30 portfolio at its rebalances, in points of score:",
        shorts_table(runs, args.demands),
    ]
    opening, closing = f"<!-- {args.name} -->", f"<!-- /{args.name} -->"
    part = "\n\n".join([opening, *parts, closing])
    page = args.page.read_text(encoding="utf-8") if args.page.exists() else ""
    page, found = re.subn(
        f"{re.escape(opening)}.*{re.escape(closing)}", lambda _: part, page, flags=re.S
    )
    args.page.write_text(page if found else f"{page}\n{part}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
