"""Run the benchmarks and print them as Markdown. Set GREENFOLIO_DATA for the real stocks."""

import argparse
import warnings

from contestants import CONTESTANTS
from names import names, names_walked, or_library
from race import distance, race
from reading import reading
from studies import STUDIES
from trackers import promises, tracker

STUDIES |= {
    each.__name__: each for each in (reading, tracker, promises, names, or_library, names_walked)
}
PROBLEMS = ("paper", "long-only", "full")


def cell(outcome, ours):
    if outcome.failure:
        return outcome.failure
    speed = f"{ours.time * 1e3:,.3g} ms" if outcome is ours else f"{outcome.time / ours.time:,.1f}x"
    return f"{speed}, {max(outcome.megabytes, 0):,.0f} MB"


def single_solves(problem, sizes, limit):
    names = [name for name, (_, problems) in CONTESTANTS.items() if problem in problems]
    print(f"\n{problem}\n\n| assets | {' | '.join(names)} |\n|{'---|' * (len(names) + 1)}")
    widest = 0.0
    for size in sizes:
        outcomes = race(problem, size, limit)
        ours = outcomes["greenfolio"]
        print(
            f"| {size:,} | {' | '.join(cell(outcomes[name], ours) for name in names)} |", flush=True
        )
        widest = max(
            widest, *(distance(ours.weights, o.weights) for o in outcomes.values() if not o.failure)
        )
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
        else:
            print()
            STUDIES[part]()


if __name__ == "__main__":
    main()
