"""Choices for the limits that are not convex: on names, on position sizes, and the UCITS rule.

A choice fixes the names held, their sides and the large issuers, which leaves a convex problem.
This module solves under a choice, and finds one that is feasible.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import GreenfolioError
from greenfolio._solver.convex import optimum
from greenfolio._solver.problem import (
    Bound,
    Convex,
    Form,
    LargeIssuers,
    Names,
    NoPortfolioError,
    Polytope,
    Problem,
    Row,
    Sizes,
    Solution,
    by_issuer,
)

#: Marks an asset's side, or whether an issuer is large, as not yet decided.
OPEN = 2
_TOLERANCE = 1e-9


class Selection(NamedTuple):
    """A choice of positions, which may be partial.

    `sides` has 1 (long), -1 (short), 0 (not held) or OPEN for each asset. `large` has 1, 0 or OPEN
    for each issuer, and says whether it may exceed the UCITS threshold.
    """

    sides: Positions
    large: Positions

    def with_sides(self, assets: Any, side: Any) -> Selection:
        sides = self.sides.copy()
        sides[assets] = side
        return Selection(sides, self.large)

    def with_large(self, issuers: Any, large: Any) -> Selection:
        changed = self.large.copy()
        changed[issuers] = large
        return Selection(self.sides, changed)


class ChoiceLimits:
    """The limits of a problem that are not convex, with a neutral value for any that is absent.

    `issuers` numbers the names. The rule on large issuers may group the assets differently, since
    it always joins a bond to its issuer.
    """

    def __init__(self, problem: Problem) -> None:
        size = len(problem.excess)
        self.issuers: Positions = np.arange(size)
        self.most, self.least = size, np.zeros(size)
        self.large: LargeIssuers | None = None
        self.rules = [each for each in problem.constraints if not isinstance(each, Convex)]
        for rule in self.rules:
            if isinstance(rule, Names):
                self.issuers, self.most = rule.issuers, rule.limit
            elif isinstance(rule, Sizes):
                self.least = rule.least
            else:
                self.large = rule
        if self.large is not None and not any(isinstance(each, Names) for each in self.rules):
            self.issuers = self.large.issuers
        self._owners = self.issuers if self.large is None else self.large.issuers
        self.large_are_names = np.array_equal(self.issuers, self._owners)
        self.count = int(self.issuers.max()) + 1
        self.picks_names = self.most < self.count or bool(self.least.any())

    def are_met(self, x: Floats) -> bool:
        return all(rule.overshoot(x) <= _TOLERANCE for rule in self.rules)

    def held(self, x: Floats) -> Mask:
        """Return whether each issuer is held."""
        return by_issuer(self.issuers, x) > 0

    def crumbs(self, x: Floats) -> Mask:
        return np.asarray((x != 0) & (np.abs(x) < self.least))

    def open(self) -> Selection:
        return Selection(np.full(len(self.issuers), OPEN), np.full(self._owners.max() + 1, OPEN))

    def selection_of(self, x: Floats) -> Selection:
        """Return the selection that `x` holds.

        Without a minimum position size, the share classes and sides of a held issuer stay open.
        """
        allowed = self.held(x)[self.issuers] | (self.most >= self.count)
        sides = np.where(self.least > 0, np.sign(x), OPEN * allowed).astype(np.intp)
        large = self.open().large if self.large is None else self.large.large(x).astype(np.intp)
        return Selection(sides, large)

    def constraints(self, selection: Selection) -> list[Convex]:
        """Return the convex constraints that enforce a selection.

        In order: the bound that keeps names out, the minimum sizes, and those on large issuers.
        """
        sides = selection.sides
        reach = np.where(sides == 0, 0.0, np.inf)
        sizes = Sizes(self.least).as_bound(sides)
        return [Bound(-reach, reach), sizes, *self._on_large(selection.large)]

    def _on_large(self, large: Positions) -> Iterator[Convex]:
        if self.large is None:
            return
        owners, counted, none = self._owners, self.large.counted, np.zeros(len(self.issuers))
        caps = np.where(counted & (large[owners] == 0), self.large.size, np.inf)
        yield Bound(-caps, caps)
        for issuer in np.flatnonzero(np.bincount(owners[counted]) > 1):
            classes = 1.0 * (counted & (owners == issuer)) * (large[issuer] == 0)
            yield Row(none, self.large.size, gross=classes)
        yield Row(none, self.large.limit, gross=1.0 * (counted & (large[owners] == 1)))


# Solve under one selection after another, and count the work.
#
# The search stops by that count and never by the clock, so it gives the same answer on every run.


#: A volatility or tracking-error limit multiplies the work of a solve by about this much.
_PER_BALL = 10
#: The same multiple for the Sharpe objective or a CVaR limit, from a good warm start.
_PER_SEARCH = 5
#: Up to this many names, the last solution is a better start than the index.
_MANY = 300


class SelectionTrial(NamedTuple):
    selection: Selection
    solution: Solution
    loss: float

    @property
    def weights(self) -> Floats:
        return self.solution.weights


class SelectionTrials:
    """Solves a problem under different selections, and counts the work done.

    `work` is measured in solves of a small problem. `root` is the optimum of the convex relaxation,
    in which every choice is open.
    """

    def __init__(self, problem: Problem, start: Solution | None = None) -> None:
        self.problem, self.limits = problem, ChoiceLimits(problem)
        self.bounds = Polytope(problem)
        self.work, self.unproved = 0.0, 0
        self._solves = _PER_BALL ** len(problem.balls)
        self._solves *= _PER_SEARCH ** ((problem.form is Form.RATIO) + (problem.tail is not None))
        solution = optimum(problem, start)
        self.root = SelectionTrial(self.limits.open(), solution, problem.loss(solution.weights))

    def under(self, selection: Selection) -> Problem:
        return self.problem.under([*self.problem.constraints, *self.limits.constraints(selection)])

    def solve(self, selection: Selection, start: SelectionTrial) -> SelectionTrial | None:
        """Solve under a selection; return None if it is infeasible or no optimum was proved."""
        problem, held = self.under(selection), np.count_nonzero(start.weights)
        self.work += self._solves * (1 + len(start.weights) / 1000 + held / 100)
        try:
            solution = optimum(
                problem if held > _MANY else replace(problem, near=None), start.solution
            )
        except (NoPortfolioError, GreenfolioError) as error:
            self.work += 4 + len(start.weights) / 100  # the linear program
            self.unproved += isinstance(error, GreenfolioError)
            return None
        choice: Any = tuple(problem.constraints[len(self.problem.constraints) :])
        solution = solution._replace(choice=choice)
        return SelectionTrial(selection, solution, problem.loss(solution.weights))

    def settled(self, trial: SelectionTrial) -> SelectionTrial | None:
        """The optimum on the names and sides that `trial` holds."""
        return self.solve(self.limits.selection_of(trial.weights), trial)

    def beats(self, loss: float, best: SelectionTrial | None, margin: float = 0.0) -> bool:
        """Whether `loss` is lower than that of `best` by enough to matter.

        It must be lower by more than rounding error plus `margin` times the distance from `best` to
        the root.
        """
        if best is None:
            return True
        rounding = 1e-12 * max(abs(best.loss), abs(self.root.loss))
        return loss < best.loss - rounding - margin * (best.loss - self.root.loss)


# Find any choice that meets the linear constraints, or prove that none does.
#
# This is a mixed-integer program (HiGHS). Each weight is a long part less a short part, and each
# part has a binary variable that switches it on.


_INFEASIBLE = 2
#: HiGHS cannot be interrupted, and on a thousand assets its first node alone can take minutes.
_SECONDS = 10
_NODES = 200
#: The bound assumed for a weight that has none. If it is needed, finding no choice is no proof of
#: infeasibility.
_FAR = 100.0


class IntegerProgram:
    """A program that minimises a linear cost, built from named blocks of variables.

    The search is limited by a number of nodes and so is reproducible, unless `_SECONDS` run out.
    """

    def __init__(self) -> None:
        self._blocks: dict[str, Floats] = {}
        self._rows: list[tuple[dict[str, Any], Floats]] = []

    def variables(
        self, name: str, count: int, low: Any, high: Any, cost: Any = 0.0, whole: bool = False
    ) -> None:
        columns = (np.broadcast_to(each, count) for each in (low, high, cost, whole))
        self._blocks[name] = np.array(list(columns), dtype=float)

    def at_most(self, limit: Any, **terms: Any) -> None:
        """Add the constraints sum(terms) <= limit.

        Each term is a matrix that multiplies the named block of variables. A vector stands for a
        diagonal matrix.
        """
        from scipy.sparse import csr_matrix, diags

        matrices = {
            name: csr_matrix(diags(each, dtype=float) if each.ndim == 1 else each)
            for name, each in terms.items()
        }
        if count := next(iter(matrices.values())).shape[0]:
            self._rows.append((matrices, np.broadcast_to(limit, count)))

    def solve(self) -> tuple[dict[str, Floats] | None, int]:
        """The values of each block, if any were found, and SciPy's status."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import bmat, csr_matrix

        sizes = {name: block.shape[1] for name, block in self._blocks.items()}
        matrix: Any = [
            [terms.get(name, csr_matrix((len(limit), size))) for name, size in sizes.items()]
            for terms, limit in self._rows
        ]
        low, high, cost, whole = np.hstack(list(self._blocks.values()))
        limits = np.concatenate([limit for _, limit in self._rows])
        result = milp(
            cost,
            constraints=LinearConstraint(bmat(matrix), ub=limits),
            integrality=whole,
            bounds=Bounds(low, high),
            options={
                "mip_rel_gap": 1.0,
                "node_limit": _NODES,
                "presolve": False,
                "time_limit": _SECONDS,
            },
        )
        if result.x is None:
            return None, result.status
        parts = np.split(result.x, np.cumsum(list(sizes.values()))[:-1])
        return dict(zip(sizes, parts, strict=True)), result.status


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
        _add_large_issuers(program, limits.large, limits.large_are_names)
    found, status = program.solve()
    if found is None:
        bounded = np.minimum(reach, np.maximum(polytope.upper, -polytope.lower)).max() <= _FAR
        return None, bool(status == _INFEASIBLE and bounded)
    selection = limits.selection_of(found["is_long"].round() - found["is_short"].round())
    large = found["large"].round().astype(np.intp) if "large" in found else selection.large
    return selection._replace(large=large), False


def _names_needed(polytope: Polytope, issuers: Positions) -> int:
    """A lower bound: each row that a fund without positions breaks needs a name of its own."""
    taken, count = np.zeros(issuers.max() + 1, dtype=bool), 0
    is_broken = polytope.misses(polytope.limit) > 1e-9
    rows = polytope.linear[is_broken & ~polytope.bent] != 0
    for members in sorted(rows, key=np.count_nonzero):
        if not taken[issuers[members]].any():
            taken[issuers[members]], count = True, count + 1
    return count


def _reach(polytope: Polytope) -> Floats:
    """Return the largest absolute weight of each asset that any single constraint row allows."""
    gross, linear = 0.0 if polytope.gross is None else polytope.gross, polytope.linear
    slopes = gross + linear if polytope.lower.min() >= 0 else gross - np.abs(linear)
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
        program.at_most(polytope.holdings, long=ones, short=-ones, traded=-ones)
        program.at_most(-polytope.holdings, long=-ones, short=ones, traded=-ones)
        terms["traded"] = np.outer(polytope.traded, ones)
    program.at_most(polytope.limit, **terms)
    program.at_most(-polytope.limit[equal], long=-linear[equal], short=linear[equal])


def _add_large_issuers(program: IntegerProgram, rule: LargeIssuers, are_names: bool) -> None:
    """Add the UCITS rule on large issuers to the program.

    An issuer's whole weight is either in `under`, up to the threshold, or in `over`.
    """
    from scipy.sparse import csr_matrix

    owned = csr_matrix((1.0 * rule.counted, (rule.issuers, np.arange(len(rule.issuers)))))
    count = owned.shape[0]
    ones = np.ones(count)
    program.variables("large", count, 0, 1, whole=True)
    program.variables("under", count, 0, rule.size)
    program.variables("over", count, 0, rule.limit)
    program.at_most(0, long=owned, short=owned, under=-ones, over=-ones)
    if are_names:
        program.at_most(0, under=ones, large=rule.size * ones, name=-rule.size * ones)
    else:
        program.at_most(rule.size, under=ones, large=rule.size * ones)
    program.at_most(0, over=ones, large=-rule.most * ones)
    program.at_most(rule.limit, over=ones[None])
