"""Run the benchmarks and print them as Markdown. Set GREENFOLIO_DATA for the real stocks."""

import argparse
import warnings

from contestants import CONTESTANTS
from distribution import distribution
from names import names, names_walked, or_library
from orders import orders_kept, orders_speed
from race import distance, race
from reading import reading, signs, workbooks
from risk_models import by_returns, own_model, penalties, risk_models
from slow_paths import advice_on_names, daily_backtests, hard_trackers, penalised_backtest, showing
from studies import STUDIES
from trackers import promises, tracker, world_backtest

STUDIES |= {
    each.__name__: each
    for each in (reading, tracker, world_backtest, promises, names, or_library, names_walked)
}
STUDIES |= {each.__name__: each for each in (risk_models, penalties, by_returns, own_model)}
STUDIES |= {each.__name__: each for each in (orders_kept, orders_speed, signs)}
STUDIES |= {each.__name__: each for each in (distribution, hard_trackers, penalised_backtest)}
STUDIES |= {each.__name__: each for each in (daily_backtests, advice_on_names, showing, workbooks)}
PROBLEMS = ("paper", "long-only", "full")
EXPERT = "expert, "


def cell(outcome, ours):
    if outcome.failure:
        return outcome.failure
    speed = f"{ours.time * 1e3:,.3g} ms" if outcome is ours else f"{outcome.time / ours.time:,.1f}x"
    return f"{speed}, {max(outcome.megabytes, 0):,.0f} MB"


def best_expert(outcomes, ours):
    """Take the expert's solvers out of `outcomes`, and give the cell of the fastest."""
    tried = {name: outcomes.pop(name) for name in list(outcomes) if name.startswith(EXPERT)}
    name = min(tried, key=lambda name: float("inf") if tried[name].failure else tried[name].time)
    solver = "" if tried[name].failure else f" ({name.removeprefix(EXPERT)})"
    return cell(tried[name], ours) + solver


def single_solves(problem, sizes, limit, monthly=False):
    names = [name for name, (_, problems) in CONTESTANTS.items() if problem in problems]
    others = [name for name in names[1:] if not name.startswith(EXPERT) and not monthly]
    names = [name for name in names if name.startswith((EXPERT, "greenfolio")) or name in others]
    header = ["assets", "greenfolio", "expert", *others]
    print(f"\n{problem}{', 60 months' * monthly}\n\n| {' | '.join(header)} |")
    print(f"|{'---|' * len(header)}")
    widest, too_slow = 0.0, {}
    for size in sorted(sizes):
        running = [name for name in names if name not in too_slow]
        outcomes = race(running, problem, size, monthly, limit) | too_slow
        too_slow = {name: o for name, o in outcomes.items() if o.failure.startswith("over")}
        ours = outcomes["greenfolio"]
        widest = max(
            widest, *(distance(ours.weights, o.weights) for o in outcomes.values() if not o.failure)
        )
        cells = [cell(ours, ours), best_expert(outcomes, ours)]
        cells += [cell(outcomes[name], ours) for name in others]
        print(f"| {size:,} | {' | '.join(cells)} |", flush=True)
    print(f"\nThe weights behind these ratios differ by at most {widest:.1e} of the book.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=[*PROBLEMS, *STUDIES], default=[*PROBLEMS, *STUDIES]
    )
    parser.add_argument("--sizes", nargs="+", type=int, default=[20, 100, 426, 2000, 5000])
    parser.add_argument("--limit", type=float, default=60, help="seconds allowed for one call")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in args.only:
        if part in PROBLEMS:
            single_solves(part, args.sizes, args.limit)
            single_solves(part, [size for size in args.sizes if size > 100], args.limit, True)
        else:
            print()
            STUDIES[part]()


if __name__ == "__main__":
    main()
