"""The best choice of names, found by handing every choice to cvxpy."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
from reference import formulate

_FAR = 200


def _owners(scores, terms):
    """A row for each issuer, with a 1 for each of its classes."""
    names = scores[terms["issuer"]] if "issuer" in terms else scores.index
    return pd.get_dummies(names).to_numpy(dtype=float).T


def _subsets(items, sizes):
    return (list(each) for size in sizes for each in combinations(items, size))


def _boxes(owners, terms):
    """The least and most weights of each choice of names and sides."""
    count, least = len(owners), terms.get("min_position", 0)
    most = min(terms.get("max_names", count), count)
    sides = [(0, 0), (least, _FAR)] + ([] if terms.get("long_only") else [(-_FAR, -least)])
    sides = sides if least else [(-_FAR, _FAR)]
    for chosen in _subsets(range(count), [most]):
        held = owners[chosen].any(axis=0)
        for box in product(*(sides if each else [(0, 0)] for each in held)):
            yield box, chosen


def _choices(owners, terms):
    """Each box once, with each set of issuers that may pass 5%."""
    for box, chosen in dict(_boxes(owners, terms)).items():
        for large in _subsets(chosen, range(8) if terms.get("ucits") else [0]):
            yield *np.array(box, dtype=float).T, 1.0 * np.isin(range(len(owners)), large)


def enumerated(mean, covariance, scores, terms):
    """The best objective, or None if no choice has a portfolio."""
    x, objective, rules = formulate(mean, covariance, scores, terms)
    owners, limits = _owners(scores, terms), list(rules.values())
    low, high = cp.Parameter(len(mean)), cp.Parameter(len(mean))
    large = cp.Parameter(len(owners), nonneg=True)
    limits += [x >= low, x <= high]
    if "issuer" in terms and "max_weight" in terms:
        limits.append(owners @ cp.pos(x) <= terms["max_weight"])
    if terms.get("ucits"):
        limits += [owners @ cp.abs(x) <= 0.05 + 0.05 * large, large @ (owners @ cp.abs(x)) <= 0.4]
    problem, found = cp.Problem(cp.Maximize(objective), limits), []
    for low.value, high.value, large.value in _choices(owners, terms):
        try:
            problem.solve(solver="CLARABEL")
        except cp.SolverError:  # it stalls on some choices that have no portfolio
            continue
        if problem.status.startswith("optimal"):
            found.append(problem.value)
    return max(found, default=None)


def assert_keeps_the_position_rules(weights, scores, terms):
    sizes = _owners(scores, terms) @ weights.abs().to_numpy()
    assert np.count_nonzero(sizes) <= terms.get("max_names", len(sizes))
    assert (weights[weights != 0].abs() >= terms.get("min_position", 0) - 1e-12).all()
    if "issuer" in terms:
        longs = weights.clip(lower=0).groupby(scores[terms["issuer"]]).sum()
        assert longs.max() <= terms.get("max_weight", np.inf) + 1e-9
    if terms.get("ucits"):
        assert sizes.max() <= 0.1 + 1e-9
        assert sizes[sizes > 0.05 + 1e-9].sum() <= 0.4 + 1e-9
