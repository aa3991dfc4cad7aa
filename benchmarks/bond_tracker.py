"""Time a tracker of LQD's bonds that has no returns, against the same problem in cvxpy.

python benchmarks/bond_tracker.py --data FOLDER
"""

import argparse
import timeit
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd

import greenfolio as gf


def bonds_of(folder: Path) -> pd.DataFrame:
    """The fund's bonds, with an invented carbon intensity for each issuer."""
    rows = pd.read_csv(folder / "funds" / "ishares_lqd_holdings.csv", thousands=",")
    rows = rows[rows["Asset Class"] == "Fixed Income"].rename(index="B{}".format)
    names = {"Name": "issuer", "Sector": "sector", "Duration": "duration", "Market Value": "size"}
    table = rows[list(names)].rename(columns=names)
    codes, issuers = pd.factorize(table["issuer"])
    carbon = np.random.default_rng(0).lognormal(4, 1.2, len(issuers))
    return table.assign(carbon=carbon[codes], asset_class="bond")


def by_greenfolio(bonds: pd.DataFrame) -> np.ndarray:
    limits = [
        gf.Limit("carbon", max="0.5 * index"),
        gf.Limit("duration", by="sector", min="index", max="index"),
    ]
    mandate = gf.Mandate(
        objective="distance",
        index_weights="size",
        demand=False,
        long_only=True,
        fully_invested=True,
        limits=limits,
    )
    return gf.solve(None, None, bonds, mandate).weights.to_numpy()


def by_cvxpy(bonds: pd.DataFrame) -> np.ndarray:
    index, carbon = (bonds["size"] / bonds["size"].sum()).to_numpy(), bonds["carbon"].to_numpy()
    durations = pd.get_dummies(bonds["sector"]).to_numpy().T * bonds["duration"].to_numpy()
    weights = cp.Variable(len(bonds), nonneg=True)
    rules = [
        cp.sum(weights) == 1,
        carbon @ weights <= 0.5 * carbon @ index,
        durations @ weights == durations @ index,
    ]
    distance = cp.sum_squares(cp.multiply(index**-0.5, weights - index))
    cp.Problem(cp.Minimize(distance), rules).solve(solver=cp.CLARABEL)
    return weights.value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    bonds = bonds_of(parser.parse_args().data)
    gap = np.abs(by_greenfolio(bonds) - by_cvxpy(bonds)).max()
    ours = min(timeit.repeat(partial(by_greenfolio, bonds), number=1, repeat=5))
    theirs = min(timeit.repeat(partial(by_cvxpy, bonds), number=1, repeat=5))
    print(f"{len(bonds):,} bonds: {ours:.3f} s, {ours / theirs:.2f} times cvxpy's {theirs:.3f} s.")
    print(f"The weights differ by at most {gap:.1e}.")


if __name__ == "__main__":
    main()
