"""The best portfolio of any problem, with a search over the names if it is not convex."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product, repeat
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import GreenfolioError
from greenfolio._solver.choices import (
    OPEN,
    ChoiceLimits,
    Selection,
    SelectionTrial,
    SelectionTrials,
    any_choice,
)
from greenfolio._solver.convex import optimum
from greenfolio._solver.easing import nearest_to
from greenfolio._solver.problem import (
    NoChoiceError,
    NoPortfolioError,
    Polytope,
    Problem,
    Solution,
    by_issuer,
)

#: The work budgets for swaps, random perturbations (kicks) and branching, counted in solves of a
#: small problem.
_SWAPS, _KICKS, _BRANCHES = 8000, 1000, 3000
#: Up to `_SMALL` assets, branching gets a budget large enough to prove optimality.
_SMALL, _TO_THE_END = 16, 2e6
#: With more surplus names or undersized positions than this, branching barely improves the bound,
#: and is skipped.
_MOST_OPEN = 30
#: With `prefer_held`, a swap must gain at least this share of the distance to the convex optimum.
_WORTH_A_TRADE = 0.05


def best_portfolio(
    problem: Problem, start: Solution | None = None, prefer_held: bool = False
) -> Solution:
    """Return the best solution found, with its optimality gap if the problem is not convex.

    If `prefer_held` is true, the search stays near the names of the problem's holdings.
    """
    if problem.is_convex:
        return optimum(problem, start)
    trials = SelectionTrials(problem, start)
    if trials.limits.are_met(trials.root.weights):
        return trials.root.solution
    best = _from_holdings(trials)
    if prefer_held and best is not None:
        best = improved(trials, best, trials.work + _SWAPS, _WORTH_A_TRADE)
    else:
        starts = filter(None, [best, _first_choice(trials, required=best is None)])
        swapped = (improved(trials, each, trials.work + _SWAPS) for each in starts)
        best = min(swapped, key=lambda each: each.loss)
        if not _is_small(trials) and trials.limits.picks_names:
            best = kicked(trials, best, trials.work + _KICKS)
    stays_near = prefer_held and not _is_small(trials) and _holds_any(problem)
    work = 0 if stays_near else _branching_work(trials)
    found, bound = branch_and_bound(trials, best, trials.work + work)
    best = found or best
    return best.solution._replace(gap=best.loss - bound if trials.beats(bound, best) else 0.0)


def has_choice(problem: Problem, thorough: bool = True) -> bool:
    """Whether `best_portfolio` would return one, at a fraction of its work.

    Unless `thorough`, it only drops names from the convex optimum, and so may overlook a choice.
    """
    try:
        trials = SelectionTrials(problem)
        return bool(
            trials.limits.are_met(trials.root.weights)
            or _from_holdings(trials)
            or _first_choice(trials, required=thorough)
        )
    except (NoPortfolioError, GreenfolioError):
        return False


def _holds_any(problem: Problem) -> bool:
    return problem.holdings is not None and bool(problem.holdings.any())


def _from_holdings(trials: SelectionTrials) -> SelectionTrial | None:
    """Find a starting choice among the current holdings; None if that fails.

    It tries all the names held, then the largest of them, and then adds the convex optimum's names.
    """
    if not _holds_any(trials.problem) or not trials.limits.picks_names:
        return None
    held, root = np.asarray(trials.problem.holdings) != 0, trials.root
    for allowed in (held, _largest_holdings(trials), held | (root.weights != 0)):
        trial = trials.solve(root.selection.with_sides(~allowed, 0), root)
        if found := thinned(trials, trial, held):
            return found
    return None


def _largest_holdings(trials: SelectionTrials) -> Mask:
    """Mark the largest holdings up to the limit on names. Keeping them needs the least turnover."""
    limits, movable = trials.limits, trials.bounds.upper > trials.bounds.lower
    sizes = by_issuer(limits.issuers, np.asarray(trials.problem.holdings) * movable)
    largest = np.argsort(-sizes, kind="stable")[: limits.most]
    return np.isin(limits.issuers, largest[sizes[largest] > 0])


def _first_choice(trials: SelectionTrials, required: bool = True) -> SelectionTrial | None:
    if (found := thinned(trials, trials.root)) or not required:
        return found
    selection, proved = any_choice(trials)
    found = selection and trials.solve(selection, trials.root)
    if not found and selection:
        found = _within_risk_limit(trials)
    if not found and not proved:
        found, bound = branch_and_bound(trials, None, trials.work + _branching_work(trials), True)
        proved = bound == np.inf
    if not found:
        raise NoChoiceError(proved)
    return found


def _within_risk_limit(trials: SelectionTrials) -> SelectionTrial | None:
    """Try the names of the minimum-risk portfolio, which are the likeliest to meet a risk limit."""
    if not (balls := trials.problem.balls):
        return None
    try:
        safest = best_portfolio(nearest_to(balls[-1].centre, trials.problem.without(balls[-1])))
    except NoPortfolioError:
        return None
    return trials.solve(trials.limits.selection_of(safest.weights), trials.root)


def _is_small(trials: SelectionTrials) -> bool:
    return bool(np.count_nonzero(trials.bounds.lower < trials.bounds.upper) <= _SMALL)


def _branching_work(trials: SelectionTrials) -> float:
    if _is_small(trials):
        return _TO_THE_END
    limits, x = trials.limits, trials.root.weights
    questions = max(limits.held(x).sum() - limits.most, limits.crumbs(x).sum())
    return _BRANCHES if questions <= _MOST_OPEN else 0


def one_more_name(problem: Problem, solution: Solution) -> float:
    """Return the reduction in loss from the best of a few promising additional names."""
    trials, x = SelectionTrials(problem), solution.weights
    best = SelectionTrial(trials.limits.selection_of(x), solution, problem.loss(x))
    additions = [move for move in Pricing(trials, best).moves() if move.drop < 0][:5]
    selections = filter(None, (after(trials.limits, x, move, spare=1) for move in additions))
    found = filter(None, (trials.solve(each, best) for each in selections))
    return max([0.0, *(best.loss - each.loss for each in found)])


# What dropping, adding or swapping a name would gain, for all names at once.
#
# Let the free assets F adjust under the tight rows, with the KKT matrix K. Buying t of an outside
# asset j moves them by -t u, where u = K^-1 c and c is j's column; that gains g t - s t^2 / 2, with
# j's reduced gain g and curvature s = S_jj - c'u. Forcing a free asset i to 0 then costs
# (x_i - t u_i)^2 / 2 (K^-1)_ii. Bounds that this would cross are ignored, so these are forecasts.


#: With more holdings than this, inverting the KKT matrix is too slow, and a rough estimate is used.
_MOST_INVERTED = 600
_CANDIDATES, _ADDITIONS = 400, 40
_RIDGE = 1e-7


class Move(NamedTuple):
    """A drop, an addition or a swap, with its estimated gain.

    `drop` or `add` is -1 if there is no such asset. `side` is 1 to add a long and -1 a short.
    """

    gain: float
    drop: int
    add: int
    side: int


class Pricing:
    """Estimates the gain of each move from a trial.

    `losses` has the estimated cost of dropping each asset in `held`.
    """

    def __init__(self, trials: SelectionTrials, trial: SelectionTrial) -> None:
        self.trials, self.solution, self.x = trials, trial.solution, trial.weights
        self.covariance = trials.problem.covariance
        polytope = Polytope(trials.under(trial.selection))
        free = polytope.inside(self.x) & (self.x != 0)
        self.free, pinned = free.nonzero()[0], ((self.x != 0) & ~free).nonzero()[0]
        self.held = np.concatenate([self.free, pinned])
        self.is_rough = len(self.held) > _MOST_INVERTED
        if self.is_rough:
            self.losses: Floats = (self.x * self.covariance.volatility)[self.held] ** 2 / 2
            return
        prices = self.solution.multipliers
        tight = polytope.equal | (prices > 0 if len(prices) == len(polytope.equal) else False)
        everyone = np.arange(len(self.x))
        self.slopes = polytope.segments(everyone, self.x, self.x >= 0).slopes[tight]
        self.inverse = self._inverse()
        self.own = np.maximum(self.inverse.diagonal()[: len(self.free)], 1e-12)
        _, curvature = self._response(pinned)
        x, solution = self.x[pinned], self.solution
        closing = np.where(x > 0, solution.fall[pinned], solution.rise[pinned]) * np.abs(x)
        of_free = self.x[self.free] ** 2 / self.own / 2
        self.losses = np.append(of_free, curvature * x**2 / 2 - closing)

    def _inverse(self) -> Floats:
        rows = self.slopes[:, self.free]
        # The ridge keeps the matrix invertible if too few assets are free to satisfy every row.
        ridge = -_RIDGE / self.covariance.volatility.mean() ** 2 * np.eye(len(rows))
        kkt = np.block([[self.covariance.block(self.free), rows.T], [rows, ridge]])
        return np.asarray(np.linalg.inv(kkt))

    def _columns(self, assets: Positions) -> Floats:
        return np.vstack([self.covariance.cross(self.free, assets), self.slopes[:, assets]])

    def _response(self, assets: Positions) -> tuple[Floats, Floats]:
        columns = self._columns(assets)
        moves = self.inverse @ columns
        curvature = self.covariance.volatility[assets] ** 2 - (columns * moves).sum(axis=0)
        return moves, np.maximum(curvature, 1e-18)

    def moves(self) -> list[Move]:
        """List each holding's best swaps, every drop and the best additions, by falling gain."""
        held = self.held.tolist()
        found = list(map(Move, (-self.losses).tolist(), held, repeat(-1), repeat(0)))
        assets, sides, gains, low, high = self._entrants()
        if self.is_rough or not len(assets):
            return sorted(found, reverse=True)
        moves, curvature = self._response(assets)
        alone = _best_purchase(gains, curvature, low, high)
        top = np.argsort(-alone, kind="stable")[:_ADDITIONS]
        found += map(
            Move, alone[top].tolist(), repeat(-1), assets[top].tolist(), sides[top].tolist()
        )
        if held:
            slope, bend = self._interaction(assets, moves)
            swaps = _best_purchase(gains + slope * sides, curvature + bend, low, high)
            swaps -= self.losses[:, None]
            for rank in np.argsort(-swaps, axis=1, kind="stable")[:, :2].T:
                best = swaps[np.arange(len(rank)), rank].tolist()
                found += map(Move, best, held, assets[rank].tolist(), sides[rank].tolist())
        return sorted(found, reverse=True)

    def _entrants(self) -> tuple[Positions, Positions, Floats, Floats, Floats]:
        """Return the best assets to add, with their side, gain, and minimum and maximum size."""
        bounds, least = self.trials.bounds, self.trials.limits.least
        rise, fall = self.solution.rise, self.solution.fall
        long = (bounds.upper > 0) & ((rise >= fall) | (bounds.lower >= 0))
        most = np.where(long, bounds.upper, -bounds.lower)
        gains = np.where(long, rise, fall)
        outside = np.flatnonzero((self.x == 0) & (most > 0) & (most >= least))
        order = np.argsort(-(gains / self.covariance.volatility)[outside], kind="stable")
        assets = outside[order[:_CANDIDATES]]
        return assets, np.where(long, 1, -1)[assets], gains[assets], least[assets], most[assets]

    def _interaction(self, assets: Positions, moves: Floats) -> tuple[Floats, Floats]:
        """What the drop of each held asset adds to each entrant's gain and curvature."""
        count = len(self.free)
        moved, own, pinned = moves[:count], self.own[:, None], self.held[count:]
        shared = self.covariance.cross(pinned, assets) - self._columns(pinned).T @ moves
        slope = np.vstack([moved / own, shared]) * self.x[self.held, None]
        return slope, np.vstack([moved**2 / own, 0 * shared])


def _best_purchase(gain: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    size = np.clip(gain / curvature, low, high)
    return np.asarray(size * (gain - curvature * size / 2))


# A first choice: start from the convex optimum, and drop the names that cost least to lose.


#: After this many names that could not be dropped, an integer program is faster.
_MOST_NEEDED = 12


def thinned(
    trials: SelectionTrials, trial: SelectionTrial | None, kept: Mask | None = None
) -> SelectionTrial | None:
    """Drop names until every limit is met; return None if that fails. `kept` names go last."""
    limits = trials.limits
    trial = trial and _with_large_issuers(trials, trial)
    needed = (trials.bounds.lower > 0) | (trials.bounds.upper < 0)
    patience = needed.sum() + _MOST_NEEDED
    while trial is not None and needed.sum() <= patience:
        x = trial.weights
        excess = int(limits.held(x).sum()) - limits.most
        small = limits.crumbs(x) & (2 * np.abs(x) < limits.least) & ~needed
        if excess <= 0 and not small.any() and (done := trials.settled(trial)) is not None:
            return done
        among = small if excess <= 0 and small.any() else x != 0
        groups = _cheapest(trials, trial, among, needed, kept)
        if not groups:
            return None
        count = math.ceil(excess / 6 if excess > 0 else small.sum() / 3) or 1
        if (fewer := _without(trials, trial, groups[:count])) is None:
            needed[groups[0]] = True
        trial = fewer or trial
    return None


def _cheapest(
    trials: SelectionTrials, trial: SelectionTrial, among: Mask, needed: Mask, kept: Mask | None
) -> list[Positions]:
    """List the groups of assets to drop, cheapest first.

    A group is a whole issuer while there are too many names, and otherwise a single asset.
    """
    pricing, limits = Pricing(trials, trial), trials.limits
    too_many = limits.held(trial.weights).sum() > limits.most
    owners = limits.issuers if too_many else np.arange(len(among))
    losses = np.bincount(owners[pricing.held], pricing.losses, owners.max() + 1)
    free_to_go = np.setdiff1d(owners[among], owners[needed])
    late = np.isin(free_to_go, [] if kept is None else owners[kept])
    order = free_to_go[np.lexsort((losses[free_to_go], late))]
    return [np.flatnonzero(owners == owner) for owner in order[: max(1, len(order) // 2)]]


def _without(
    trials: SelectionTrials, trial: SelectionTrial, groups: list[Positions]
) -> SelectionTrial | None:
    """Drop these groups, halving their number until that is feasible. No new names may enter."""
    selection = trial.selection.with_sides(trial.weights == 0, 0)
    while groups:
        if fewer := trials.solve(selection.with_sides(np.concatenate(groups), 0), trial):
            return fewer
        groups = groups[: len(groups) // 2]
    return None


def _with_large_issuers(trials: SelectionTrials, trial: SelectionTrial) -> SelectionTrial | None:
    """Let only the largest issuers exceed the UCITS threshold, trying several numbers of them."""
    if (rule := trials.limits.large) is None:
        return trial
    sizes = rule.sizes(trial.weights)
    order, small = np.argsort(-sizes, kind="stable"), trial.selection.with_large(slice(None), 0)
    most = int(np.ceil(rule.limit / rule.size - 1e-9)) - 1
    # With few names, only the fewest large ones leave enough weight for the rest.
    counts = range(most // 2 + 1, most + 1 if trials.limits.most > 1 / rule.size else most // 2 + 2)
    found = (trials.solve(small.with_large(order[:count], 1), trial) for count in counts)
    return min(filter(None, found), key=lambda each: each.loss, default=None)


# Improve a choice by swaps, and escape local optima by seeded random perturbations (kicks).


#: A round ends after this many moves that failed to improve the portfolio when solved.
_MISSES = 6
_KICKED = 8


def improved(
    trials: SelectionTrials, best: SelectionTrial, work: float, margin: float = 0.0
) -> SelectionTrial:
    """Take every move that gains over `margin` of the distance to the convex optimum."""
    while trials.work < work:
        before = best
        best = _round(trials, best, work, margin) if trials.limits.picks_names else best
        for selection in _other_large_issuers(trials, best):
            if (trial := trials.solve(selection, best)) and trials.beats(trial.loss, best, margin):
                best = trial
                break
        if best is before:
            break
    return best


def _round(
    trials: SelectionTrials, best: SelectionTrial, work: float, margin: float
) -> SelectionTrial:
    """Price all moves once, and try the best in turn, skipping assets that have already moved."""
    used: set[int] = set()
    misses = 0
    for move in Pricing(trials, best).moves():
        hopeless = misses > 1 and not trials.beats(best.loss - move.gain, best, margin)
        if hopeless or misses >= _MISSES or trials.work >= work:
            break
        assets = {move.drop, move.add} - {-1}
        if assets & used or (selection := after(trials.limits, best.weights, move)) is None:
            continue
        if (trial := trials.solve(selection, best)) and trials.beats(trial.loss, best, margin):
            best, used = trial, used | assets
        else:
            misses += 1
    return best


def after(limits: ChoiceLimits, x: Floats, move: Move, spare: int = 0) -> Selection | None:
    """Return the selection after a move.

    Return None if the move exceeds the limit on names by more than `spare`, or can gain nothing.
    """
    if move.add < 0 and not limits.least[move.drop]:
        return None
    moved = x.copy()
    if move.drop >= 0:
        moved[move.drop] = 0.0
    if move.add >= 0:
        size = abs(x[move.drop]) if move.drop >= 0 and x[move.drop] else 1e-6
        moved[move.add] = move.side * size
    if move.drop >= 0 and limits.held(moved).sum() > limits.most + spare:
        moved[limits.issuers == limits.issuers[move.drop]] = 0.0
    return None if limits.held(moved).sum() > limits.most + spare else limits.selection_of(moved)


def _other_large_issuers(trials: SelectionTrials, trial: SelectionTrial) -> Iterator[Selection]:
    """Yield selections that make a capped issuer large, make a large issuer small, or do both."""
    if (rule := trials.limits.large) is None:
        return
    x, selection = trial.weights, trials.limits.selection_of(trial.weights)
    sizes = rule.sizes(x)
    gains = np.where(x > 0, trial.solution.rise, trial.solution.fall)
    pressure = np.bincount(rule.issuers, gains * (x != 0) * rule.counted)
    capped = np.flatnonzero((selection.large == 0) & (sizes > rule.size - 1e-9))
    large = np.flatnonzero(selection.large == 1)
    rising = capped[np.argsort(-pressure[capped], kind="stable")[:3]].tolist()
    falling = large[np.lexsort((pressure[large], sizes[large].round(9)))[:3]].tolist()
    promoted = [selection.with_large(issuer, 1) for issuer in rising]
    yield from promoted
    for each, issuer in product([*promoted, selection], falling):
        yield each.with_large(issuer, 0)


def kicked(trials: SelectionTrials, best: SelectionTrial, work: float) -> SelectionTrial:
    """Perturb the best choice: add a few promising names, drop as many, and swap again."""
    random, idle = np.random.default_rng(0), 0
    while trials.work < work and idle < 2 + np.count_nonzero(best.weights):
        trial = _kick(trials, best, random)
        trial = trial and improved(trials, trial, work)
        idle += 1
        if trial and trials.beats(trial.loss, best):
            best, idle = trial, 0
    return best


def _kick(
    trials: SelectionTrials, best: SelectionTrial, random: np.random.Generator
) -> SelectionTrial | None:
    entrants = [move.add for move in Pricing(trials, best).moves() if move.drop < 0]
    if not entrants:
        return None
    chosen = random.permutation(entrants)[: random.integers(2, _KICKED + 1)]
    newcomers = np.isin(np.arange(len(best.weights)), chosen)
    sides = np.where((best.weights != 0) | newcomers, OPEN, 0)
    wider = trials.solve(trials.limits.open()._replace(sides=sides), best)
    return thinned(trials, wider, newcomers)


# Depth-first branch and bound.
#
# The loss at a node's convex optimum x is a lower bound for every choice below that node. Any
# feasible y loses at least (y - x)'S(y - x)/2 more. Since S is at least a diagonal matrix (its
# floor), each weight that must still move adds its own term to the bound.


class _Node(NamedTuple):
    """A node of the search tree.

    `counted` marks the issuers that count towards the limit on names, whether held or not. `solved`
    says that the parent's weights are still optimal here, so that no new solve is needed.
    """

    selection: Selection
    counted: Mask
    parent: SelectionTrial
    bound: float
    solved: bool


def branch_and_bound(
    trials: SelectionTrials, best: SelectionTrial | None, work: float, first: bool = False
) -> tuple[SelectionTrial | None, float]:
    """Return the best trial found, and a lower bound on the loss of the unexplored choices."""
    root, none = trials.root, np.zeros(trials.limits.count, dtype=bool)
    stack = [_Node(root.selection, none, root, _bound(trials, root, none), True)]
    unexplored = np.inf
    while stack and trials.work < work and not (first and best):
        node, unproved = stack.pop(), trials.unproved
        if not trials.beats(node.bound, best):
            continue
        trial = node.parent if node.solved else trials.solve(node.selection, node.parent)
        if trial is not None and trials.beats(trial.loss, best):
            if not trials.limits.are_met(trial.weights):
                stack += _children(trials, node, trial)
            elif settled := trials.settled(trial):
                best = settled
            else:
                unexplored = min(unexplored, trial.loss)
        if trials.unproved > unproved:
            unexplored = min(unexplored, node.bound)
    return best, min([unexplored, *(node.bound for node in stack)])


def _bound(trials: SelectionTrials, trial: SelectionTrial, counted: Mask) -> float:
    limits, size = trials.limits, np.abs(trial.weights)
    half = trials.problem.covariance.floor / 2
    to_fit = np.clip(limits.least - size, 0, size)
    staying, leaving = (np.bincount(limits.issuers, half * each**2) for each in (to_fit, size))
    dearer = np.sort((leaving - staying)[~counted])
    dropped = max(0, len(dearer) - (limits.most - int(counted.sum())))
    return trial.loss + float(staying.sum() + dearer[:dropped].sum())


def _children(trials: SelectionTrials, node: _Node, trial: SelectionTrial) -> Iterator[_Node]:
    """Yield a node's children. They go on a stack, so the last is explored first."""
    limits = trials.limits
    for selection, counted, solved in _branches(trials, node, trial.weights):
        if counted.sum() == limits.most:
            selection, solved = selection.with_sides(~counted[limits.issuers], 0), False
        if counted.sum() <= limits.most:
            bound = max(node.bound, _bound(trials, trial, counted))
            yield _Node(selection, counted, trial, bound, solved)


def _branches(
    trials: SelectionTrials, node: _Node, x: Floats
) -> Iterator[tuple[Selection, Mask, bool]]:
    """Branch on the largest undecided issuer or position, whose bad branch is pruned soonest."""
    limits, selection, counted = trials.limits, node.selection, node.counted
    size, volatility = np.abs(x), trials.problem.covariance.volatility

    def with_issuer(issuer: int) -> Mask:
        return np.asarray(counted | (np.arange(limits.count) == issuer))

    if limits.large is not None and limits.large.overshoot(x) > 1e-9:
        issuer = int((limits.large.sizes(x) * (selection.large == OPEN)).argmax())
        yield selection.with_large(issuer, 0), counted, False
        taken = with_issuer(issuer) if limits.large_are_names else counted
        yield selection.with_large(issuer, 1), taken, False
    elif limits.held(x).sum() > limits.most:
        issuer = int((by_issuer(limits.issuers, size * volatility) * ~counted).argmax())
        yield selection.with_sides(limits.issuers == issuer, 0), counted, False
        yield selection, with_issuer(issuer), True
    else:
        misfit = np.minimum(size, limits.least - size) * volatility
        asset = int(np.where(limits.crumbs(x), misfit, -1).argmax())
        side, taken = int(np.sign(x[asset])), with_issuer(limits.issuers[asset])
        if (trials.bounds.lower if side > 0 else -trials.bounds.upper)[asset] < 0:
            yield selection.with_sides(asset, -side), taken, False
        yield selection.with_sides(asset, 0), counted, False
        yield selection.with_sides(asset, side), taken, False
