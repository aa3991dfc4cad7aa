"""Find any choice that meets the linear constraints, or prove that none does.

This is a mixed-integer program. Each weight is a long part less a short part, and each part has a
binary variable that switches it on.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._solve.choice.integer import INFEASIBLE, IntegerProgram
from greenfolio._solve.choice.selection import Selection
from greenfolio._solve.choice.trials import SelectionTrials
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import LargeIssuers, by_issuer

#: The bound assumed for a weight that has none. If it is needed, finding no choice is no proof of
#: infeasibility.
_FAR = 100.0
_NODES = 200


def any_choice(trials: SelectionTrials) -> tuple[Selection | None, bool]:
    """Return a feasible selection or None, and whether it is proved that none exists."""
    from scipy.sparse import csr_matrix

    limits, polytope, program = trials.limits, trials.bounds, IntegerProgram()
    if _names_needed(polytope, limits.issuers) > limits.most:
        return None, True
    size = len(limits.issuers)
    ones, reach = np.ones(size), _reach(polytope)
    owned = csr_matrix((ones, (limits.issuers, np.arange(size))))
    sizes = by_issuer(limits.issuers, trials.root.weights)
    program.variables("name", limits.count, 0, 1, 1.1 - sizes / (sizes.max() or 1.0), whole=True)
    for part, low, high in (
        ("long", polytope.lower, polytope.upper),
        ("short", -polytope.upper, -polytope.lower),
    ):
        most = np.clip(high, 0, np.minimum(reach, _FAR))
        program.variables(part, size, np.maximum(low, 0), most)
        program.variables(f"is_{part}", size, 0, most > 0, whole=True)
        program.at_most(0, **{part: ones, f"is_{part}": -most})
        program.at_most(0, **{part: -ones, f"is_{part}": limits.least})
    program.at_most(0, is_long=ones, is_short=ones, name=-owned.T)
    program.at_most(limits.most, name=np.ones((1, limits.count)))
    _add_rows(program, polytope)
    if limits.large is not None:
        _add_large_issuers(program, limits.large, owned)
    found, status = program.solve(_NODES, gap=1.0)
    if found is None:
        bounded = np.minimum(reach, np.maximum(polytope.upper, -polytope.lower)).max() <= _FAR
        return None, bool(status == INFEASIBLE and bounded)
    selection = limits.selection_of(found["is_long"].round() - found["is_short"].round())
    large = found["large"].round().astype(np.intp) if "large" in found else selection.large
    return selection._replace(large=large), False


def _names_needed(polytope: Polytope, issuers: Positions) -> int:
    """A lower bound: each row that a fund without positions breaks needs a name of its own."""
    taken, count = np.zeros(issuers.max() + 1, dtype=bool), 0
    is_broken = np.where(polytope.equal, np.abs(polytope.limit), -polytope.limit) > 1e-9
    rows = polytope.linear[is_broken & ~polytope.bent] != 0
    for members in sorted(rows, key=np.count_nonzero):
        if not taken[issuers[members]].any():
            taken[issuers[members]], count = True, count + 1
    return count


def _reach(polytope: Polytope) -> Floats:
    """Return the largest absolute weight of each asset that any single constraint row allows."""
    gross = 0 * polytope.linear if polytope.gross is None else polytope.gross
    slopes = (
        gross + polytope.linear if polytope.lower.min() >= 0 else gross - np.abs(polytope.linear)
    )
    bounding = (slopes >= 0).all(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        most = np.where(slopes > 0, polytope.limit[:, None] / slopes, np.inf)
    return np.asarray(most[bounding].min(axis=0, initial=np.inf))


def _add_rows(program: IntegerProgram, polytope: Polytope) -> None:
    linear, equal, ones = polytope.linear, polytope.equal, np.ones(len(polytope.lower))
    gross = 0.0 if polytope.gross is None else polytope.gross
    terms = {"long": gross + linear, "short": gross - linear}
    if polytope.holdings is not None:
        program.variables("traded", len(ones), 0, np.inf)
        for sign in (1, -1):
            program.at_most(
                sign * polytope.holdings, long=sign * ones, short=-sign * ones, traded=-ones
            )
        terms["traded"] = np.outer(polytope.traded, ones)
    program.at_most(polytope.limit, **terms)
    program.at_most(-polytope.limit[equal], long=-linear[equal], short=linear[equal])


def _add_large_issuers(program: IntegerProgram, rule: LargeIssuers, owned: Any) -> None:
    """Add the UCITS rule on large issuers to the program.

    An issuer's whole weight is either in `under`, up to the threshold, or in `over`.
    """
    count = owned.shape[0]
    ones = np.ones(count)
    program.variables("large", count, 0, 1, whole=True)
    program.variables("under", count, 0, rule.size)
    program.variables("over", count, 0, rule.limit)
    program.at_most(0, long=owned, short=owned, under=-ones, over=-ones)
    program.at_most(0, under=ones, large=rule.size * ones, name=-rule.size * ones)
    program.at_most(0, over=ones, large=-rule.most * ones)
    program.at_most(rule.limit, over=ones[None])
