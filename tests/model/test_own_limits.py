"""Rules that users write, against cvxpy and pandas, straight from the words of docs/rules.md."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from checker import BREACHED, MET, NOT_CHECKED, at_least, at_most
from markets import BROWN, INVESTED, LEVERED, market
from reference import formulate

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings(
    LEVERED, BROWN, "ignore:Solution may be inaccurate", "ignore::greenfolio.DataWarning"
)
RELAXED = "ignore:The rules cannot all be met"
TODAY = "2015-06-17"  # the date of the last return
NO_GROUP = "(none)"
SIGNS = {"min": -1, "max": 1}


def nullable(column):
    """With these, pandas' comparisons and logic have a third value for unknown."""
    return column.astype("Float64")


def rank(column, groups=None):
    return nullable((column if groups is None else column.groupby(groups)).rank(pct=True))


FIGURES = {
    None: lambda d: pd.Series(1.0, d.index),
    "carbon": lambda d: d.carbon,
    "water": lambda d: d.water,
    "tilt": lambda d: d.tilt,
    "sales": lambda d: d.sales,
    "carbon + 2 * water": lambda d: d.carbon + 2 * d.water,
    "tilt * sales - 1": lambda d: d.tilt * d.sales - 1,
    "fill(waste, 30)": lambda d: d.waste.fillna(30),
    "esg > 0.5": lambda d: d.esg > 0.5,
}
CONDITIONS = {
    None: lambda d: pd.Series(True, d.index),
    "sector != 'G0'": lambda d: d.sector != "G0",
    "sector in ['G1', 'G2']": lambda d: d.sector.isin(["G1", "G2"]),
    "water > 15": lambda d: nullable(d.water) > 15,
    "water > 15 or tilt > 0": lambda d: (nullable(d.water) > 15) | (d.tilt > 0),
}
SCREENS = {
    "water > 45": lambda d: nullable(d.water) > 45,
    "water > 30 and tilt < 0": lambda d: (nullable(d.water) > 30) & (d.tilt < 0),
    "fill(water, 99) > 45": lambda d: d.water.fillna(99) > 45,
    "rank(carbon) > 0.85": lambda d: rank(d.carbon) > 0.85,
    "rank(water) <= 0.2": lambda d: rank(d.water) <= 0.2,
    "rank(esg, sector) < 0.35": lambda d: rank(d.esg, d.sector) < 0.35,
    "water > 1.5 * median(water)": lambda d: nullable(d.water) > 1.5 * d.water.median(),
    "not (tilt >= median(tilt, sector) or esg > 0.3)": lambda d: (
        ~((d.tilt >= d.tilt.groupby(d.sector).transform("median")) | (d.esg > 0.3))
    ),
}


def as_floats(column):
    return nullable(column).to_numpy(dtype=float, na_value=np.nan)


class World:
    """A small market. `water`, `waste` and `region` may have blanks, and `tilt` has both signs."""

    def __init__(self, count, seed, blanks=False, narrow_index=False):
        returns, data = market(count, 120, seed)
        rng = np.random.default_rng(seed + 5)
        self.returns, self.mean, self.covariance = returns, 60 * returns.mean(), 252 * returns.cov()
        data = data.assign(
            water=rng.uniform(5, 55, count).round(2),
            tilt=rng.normal(0.2, 1, count).round(3),
            sales=rng.uniform(2, 9, count).round(2),
            region=rng.permutation(np.resize(["East", "North", "West"], count)),
        )
        data.iloc[-1, 0] = 0.9
        index = pd.Series(rng.dirichlet(np.full(count, 5)), data.index)
        if blanks:
            data.loc[rng.choice(data.index, count // 6), "water"] = np.nan
            data.loc[rng.choice(data.index, rng.integers(3)), "region"] = None
        if narrow_index:
            index[data.sector == "G3"] = 0
        self.data, self.index = data.assign(waste=data["water"]), index / index.sum()

    def solve(self, terms):
        return gf.solve(self.mean, self.covariance, self.data, **terms)


@dataclass(frozen=True)
class Bound:
    """`times` the index, plus `plus`, plus `sales` times that column, and at least `floor`."""

    times: float = 0
    plus: float = 0
    sales: float = 0
    floor: float | None = None
    since: str | None = None

    def written(self):
        bound = float(self.plus)
        if self.times:
            bound = f"{self.times} * index + {bound}"
        if self.sales:
            bound = f"{bound} + {self.sales} * sales"
        if self.floor is not None:
            bound = f"max({self.floor}, {bound})"
        if self.since is None:
            return bound
        return pd.Series({self.since: bound, "2031-01-01": 0.123})

    def applies(self):
        return self.since is None or self.since <= TODAY

    def value(self, index, sales):
        value = self.plus + (self.times * index if self.times else 0)
        value += self.sales * sales if self.sales else 0
        return value if self.floor is None else max(self.floor, value)


@dataclass(frozen=True)
class Rule:
    """A limit as these tests know it."""

    of: str | None = None
    per: str | None = None
    average: bool = False
    where: str | None = None
    by: str | None = None
    min: Bound | None = None
    max: Bound | None = None
    net: bool = False
    name: str = "own"

    @property
    def is_ratio(self):
        return self.average or self.per is not None

    def ends(self):
        return {side: vars(self)[side] for side in SIGNS if vars(self)[side] is not None}

    def written(self):
        return gf.Limit(**vars(self) | {side: end.written() for side, end in self.ends().items()})

    def widened(self, amount):
        ends = self.ends().items()
        return replace(self, **{s: replace(e, plus=e.plus + SIGNS[s] * amount) for s, e in ends})


def hurting(x, figures):
    """The sum under a maximum: every long counts, and a short only if it adds to it."""
    return np.where(x > 0, x * figures, np.maximum(x * figures, 0)).sum()


def hurting_in_cvxpy(x, figures):
    return cp.pos(x) @ np.maximum(figures, 0) + x @ np.minimum(figures, 0)


@dataclass
class Row:
    """One end of a limit, for one group or asset. `top` and `bottom` are 0 outside it."""

    rule: Rule
    side: str
    group: str | None
    members: np.ndarray
    top: np.ndarray
    bottom: np.ndarray
    limit: float

    @property
    def name(self):
        if self.rule.by in (None, "asset"):
            return f"{self.rule.name} {self.side}"
        return f"{self.rule.name}[{self.rule.by}={self.group}] {self.side}"

    def value(self, x):
        if self.rule.is_ratio:
            return divide(x.clip(0) @ self.top, x.clip(0) @ self.bottom)
        sign = SIGNS[self.side]
        return x @ self.top if self.rule.net else sign * hurting(x, sign * self.top)

    def verdict(self, x):
        value = self.value(x)
        if np.isnan(value):
            return MET
        if np.isnan(self.limit):
            return NOT_CHECKED
        return (at_most if self.side == "max" else at_least)(value, self.limit)[0]

    def excess(self, x):
        """A cvxpy expression that may not be above 0."""
        sign = SIGNS[self.side]
        if self.rule.is_ratio:
            return hurting_in_cvxpy(x, sign * (self.top - self.limit * self.bottom))
        total = sign * self.top @ x if self.rule.net else hurting_in_cvxpy(x, sign * self.top)
        return total - sign * self.limit


def divide(top, bottom):
    return top / bottom if bottom else np.nan


class Reading:
    """A limit on a table: which assets count, which are unknown, and its rows."""

    def __init__(self, rule, data, index):
        self.rule, self.data = rule, data
        counts = as_floats(CONDITIONS[rule.where](data))
        top, bottom = as_floats(FIGURES[rule.of](data)), as_floats(FIGURES[rule.per](data))
        self.unknown = np.isnan(counts) | ((counts != 0) & np.isnan(top + bottom))
        self.lacks_figure = self.unknown & np.isnan(top + bottom)
        self.counts = (counts == 1) & ~self.unknown
        self.top, self.bottom = np.where(self.counts, top, 0), np.where(self.counts, bottom, 0)
        known = np.where(self.unknown, 0, index)
        self.index = known / (1 if rule.by == "asset" else known.sum())

    def labels(self):
        if self.rule.by is None:
            return np.full(len(self.data), "all")
        if self.rule.by == "asset":
            return self.data.index.to_numpy()
        return self.data[self.rule.by].fillna(NO_GROUP).to_numpy()

    def rows(self):
        labels = self.labels()
        groups = labels[self.counts] if self.rule.by == "asset" else sorted(set(labels))
        return [
            self.row(side, group, labels == group)
            for group, (side, end) in product(groups, self.rule.ends().items())
            if end.applies() and (group, side) != (NO_GROUP, "min")
        ]

    def row(self, side, group, members):
        top, bottom = self.top * members, self.bottom * members
        index = self.index @ top
        if self.rule.is_ratio:
            index = divide(index, self.index @ bottom)
        sales = self.data["sales"].to_numpy()[members][0]
        limit = self.rule.ends()[side].value(index, sales)
        return Row(self.rule, side, group, members, top, bottom, limit)


class Model:
    """A whole mandate in cvxpy. The older rules come from `reference.formulate`."""

    def __init__(self, world, rules, terms):
        self.world, self.terms = world, terms | {"limits": [rule.written() for rule in rules]}
        self.readings = [Reading(rule, world.data, world.index) for rule in rules]
        self.screens = {
            f"exclude_if: {name}": as_floats(SCREENS[text](world.data))
            for name, text in terms.get("exclude_if", {}).items()
        }
        self.banned = self._banned()
        self.barred = self.banned | self._lacking()
        older = terms | {"exclude": world.data.index[self.barred]}
        self.x, objective, self.older = formulate(world.mean, world.covariance, world.data, older)
        if terms.get("demand") is False:
            self.older.pop("demand", None)
        self.objective = self._objective(objective)
        self.excesses = [row.excess(self.x) for row in self._applied_rows()]
        self.constraints = [*self.older.values(), *(each <= 0 for each in self.excesses)]

    def _banned(self):
        data = self.world.data
        banned = data.index.isin(self.terms.get("exclude", []))
        banned |= data["esg"].to_numpy() < self.terms.get("worst_score", 0)
        for found in self.screens.values():
            banned |= found == 1
        if self.terms.get("objective") == "distance":
            banned |= self.world.index.to_numpy() == 0
        return banned

    def _lacking(self):
        undecided = [np.isnan(found) for found in self.screens.values()]
        return np.any(undecided + [reading.unknown for reading in self.readings], axis=0)

    def _applied_rows(self):
        for row in (row for reading in self.readings for row in reading.rows()):
            exempt = (row.rule.by, row.side) == ("asset", "min") and self.barred[row.members].all()
            if not exempt and not np.isnan(row.limit):
                yield row

    def _objective(self, older):
        if self.terms.get("objective") == "distance":
            index = self.world.index.to_numpy()
            inside = index > 0
            return -cp.sum_squares((self.x - index)[inside] / np.sqrt(index[inside]))
        cash = self.terms.get("cash_score", self.terms["benchmark"])
        rating = cash + self.x @ (self.world.data["esg"].to_numpy() - cash)
        return older + self.terms.get("esg_preference", 0) * rating

    def best(self, *more):
        """The optimal objective, or None if there is no portfolio."""
        problem = cp.Problem(cp.Maximize(self.objective), [*self.constraints, *more])
        try:
            problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        except cp.SolverError:  # it can stall this close to machine precision
            problem.solve(solver="CLARABEL")
        return None if problem.status.startswith("infeasible") else problem.value

    def least_excess(self):
        """Above 0 if the limits cannot all be met."""
        worst = cp.Variable()
        rules = [*self.older.values(), worst >= -1, *(each <= worst for each in self.excesses)]
        return cp.Problem(cp.Minimize(worst), rules).solve(solver="SCIPY")

    def assert_is_optimal(self, weights, best):
        self.x.value = weights[self.world.data.index].to_numpy()
        assert max(np.max(rule.violation()) for rule in self.constraints) <= 1e-8
        assert self.objective.value == pytest.approx(best, abs=1e-7, rel=1e-7)


def one_of(rng, *values):
    return values[rng.integers(len(values))]


def random_form(rng):
    figure = one_of(rng, *list(FIGURES)[1:])
    form = one_of(
        rng,
        {"of": figure, "net": rng.random() < 0.4},
        {"of": one_of(rng, None, figure), "net": rng.random() < 0.4},
        {"of": figure, "per": one_of(rng, "sales", "water")},
        {"of": figure, "average": True},
    )
    groups = one_of(rng, None, None, "sector", "region")
    conditions = list(CONDITIONS)[1:]
    needs_part = form["of"] is None and groups is None
    where = one_of(rng, *conditions) if needs_part or rng.random() < 0.4 else None
    return Rule(**form, where=where, by=groups)


def random_end(rng, side, typical, size):
    """A bound that is often a little tighter than the index, and mostly within reach."""
    sign = SIGNS[side]
    room = sign * size * rng.uniform(-0.15, 0.4)
    bound = one_of(
        rng,
        Bound(plus=round(typical + room, 4)),
        Bound(times=1, plus=round(room, 4)),
        Bound(times=round(1 + sign * rng.uniform(-0.15, 0.4), 3)),
    )
    return replace(bound, since=one_of(rng, *[None] * 7, "2010-01-01", TODAY, "2015-06-18"))


def random_limit(rng, world):
    rule = random_form(rng)
    reading = Reading(rule, world.data, world.index)
    whole = reading.index @ reading.bottom if rule.is_ratio else len(set(reading.labels()))
    typical, size = (
        reading.index @ each / (whole or 1) for each in (reading.top, abs(reading.top))
    )
    sides = one_of(rng, ["max"], ["max"], ["min"], ["min", "max"])
    if len(sides) == 1:
        return replace(rule, **{sides[0]: random_end(rng, sides[0], typical, size)})
    high = random_end(rng, "max", typical, size)
    return replace(rule, max=high, min=replace(high, plus=round(high.plus - 0.5 * size - 0.01, 4)))


def random_limit_by_asset(rng, world):
    even = round(1 / len(world.data), 3)
    form = one_of(
        rng,
        {"max": Bound(times=1, floor=1.5 * even)},
        {"max": Bound(sales=0.4 * even)},
        {"max": Bound(times=0.5, sales=0.2 * even), "min": Bound(times=0.3)},
        {"max": Bound(times=1, plus=0.05), "min": Bound(times=1, plus=-0.05)},
        {"min": Bound(sales=0.1 * even)},
        {"of": "water", "max": Bound(plus=40 * even)},
        {"of": "tilt", "max": Bound(plus=even), "min": Bound(plus=-even)},
        {"of": "carbon", "max": Bound(times=1.5, plus=1)},
    )
    where = one_of(rng, None, None, *CONDITIONS)
    return Rule(**form, by="asset", where=where, net=rng.random() < 0.3)


def random_older_rules(rng, world):
    offered = {
        "max_weight": 0.3,
        "min_weight": one_of(rng, -0.1, 0.01),
        "max_leverage": 1.6,
        "exclude": ["S1"],
        "worst_score": 0.15,
        "cash_score": one_of(rng, 0.3, 0.6),
        "group_limits": {"sector": (0.05, 0.45)},
        "active_group_limits": {"sector": (-0.1, 0.1)},
        "relative_metric_limits": {"carbon": (None, 0.9)},
        "exposure_limits": {"tilt": (-0.2, 0.5)},
        "max_volatility": one_of(rng, 0.14, 0.2),
        "max_tracking_error": one_of(rng, 0.04, 0.1),
    }
    terms = {key: value for key, value in offered.items() if rng.random() < 0.15}
    terms |= one_of(rng, INVESTED, INVESTED, {"fully_invested": True}, {"max_leverage": 2})
    return terms | {
        "column": "esg",
        "benchmark": 0.35,
        "demand": one_of(rng, False, False, 0.4, 0.55),
        "method": one_of(rng, "green", "sustainable"),
        "index_weights": world.index,
        "as_of": TODAY,
    }


def random_mandate(seed):
    rng = np.random.default_rng(seed)
    world = World(one_of(rng, 9, 12, 16), seed, rng.random() < 0.5, rng.random() < 0.15)
    makers = [random_limit, random_limit, random_limit, random_limit_by_asset]
    rules = [
        replace(one_of(rng, *makers)(rng, world), name=f"own{number}")
        for number in range(rng.integers(1, 4))
    ]
    terms = random_older_rules(rng, world)
    terms["objective"] = ("growth", "tracking", "distance")[seed % 3]
    if terms["objective"] == "growth":
        terms |= {"esg_preference": one_of(rng, 0, 0.05, 0.5), "risk_aversion": 4}
    chosen = rng.choice(list(SCREENS), one_of(rng, 0, 0, 1, 2), replace=False)
    terms["exclude_if"] = {f"screen{number}": str(text) for number, text in enumerate(chosen)}
    return Model(world, rules, terms)


@cache
def optimum(seed):
    model = random_mandate(seed)
    return model, model.best()


def random_weights(world, seed):
    rng = np.random.default_rng(seed + 7)
    count = len(world.data)
    weights = rng.dirichlet(np.full(count, 3)) * (rng.random(count) < 0.8)
    weights *= np.where(rng.random(count) < one_of(rng, 0, 0.25), -0.4, 1)
    return pd.Series(weights / abs(weights).sum(), world.data.index)


def assert_shows(found, row, x):
    expected = pytest.approx([row.limit, row.value(x)], abs=1e-9, rel=1e-9, nan_ok=True)
    assert [found["limit"], found["value"]] == expected, row.name


def completions(reading, x):
    """Readings of the tables that the one with blanks may stand for, at their extremes."""
    data = reading.data
    held = data.index[reading.unknown & (x != 0)]
    blank = data.index[data["region"].isna()] if reading.rule.by == "region" else []
    guesses = product([1e-3, 16, 1e6], repeat=len(held))
    for water, regions in product(guesses, product(["East", "North", "West"], repeat=len(blank))):
        cells = {"water": zip(held, water, strict=True), "region": zip(blank, regions, strict=True)}
        filled = data.fillna({column: dict(pairs) for column, pairs in cells.items()})
        yield Reading(reading.rule, filled, reading.index)


def possible_verdicts(reading, x):
    found = {row.name: {row.verdict(x)} for row in reading.rows()}
    if x[reading.unknown].any() or NO_GROUP in reading.labels():
        for row in (row for each in completions(reading, x) for row in each.rows()):
            found.setdefault(row.name, set()).add(row.verdict(x))
    return found


def allowed_verdicts(reading, row, x, possible):
    """One verdict, unless there are blanks and the manual leaves room for caution."""
    unknown = reading.unknown & row.members & (x != 0)
    may_join = row.group != NO_GROUP and NO_GROUP in reading.labels()
    if len(possible) > 1 or not (unknown.any() or may_join):
        return {NOT_CHECKED} if len(possible) > 1 else possible
    if possible == {MET} and (unknown & reading.lacks_figure & (x > 0)).any():
        return {NOT_CHECKED}
    is_plain_cap = row.side == "max" and not (row.rule.is_ratio or row.rule.net or may_join)
    if possible == {BREACHED} and is_plain_cap and (x[unknown] > 0).all():
        return possible
    return possible | {NOT_CHECKED}


def check_rows(reading, x, verdicts):
    possible = possible_verdicts(reading, x)
    for row in reading.rows():
        found = verdicts[row.name]
        assert_shows(found, row, x)
        assert found["verdict"] in allowed_verdicts(reading, row, x, possible[row.name]), row.name


def is_open_by_asset(model, reading, side, x):
    """As under max_active_weight, an asset that only lacks data is not exempt."""
    exempt = model.banned & (x == 0)
    if (reading.lacks_figure & (x != 0)).any():
        return True
    counted = Reading(reading.rule, reading.data.fillna({"water": 1e6}), model.world.index)
    return any(
        row.verdict(x) == BREACHED
        for row in counted.rows()
        if row.side == side and (row.members & model.barred & ~exempt).any()
    )


def check_rows_by_asset(model, reading, x, verdicts):
    covered = ~model.barred | (x != 0)
    for side in reading.rule.ends():
        rows = [row for row in reading.rows() if row.side == side and covered[row.members].all()]
        found = verdicts[f"{reading.rule.name} {side}"]
        room = np.array([SIGNS[side] * (row.limit - row.value(x)) for row in rows])
        nearest = [row for row, own in zip(rows, room, strict=True) if own <= room.min() + 1e-9]
        pairs = [pytest.approx([row.limit, row.value(x)], abs=1e-9) for row in nearest]
        assert [found["limit"], found["value"]] in pairs, nearest[0].name
        allowed = {nearest[0].verdict(x)}
        if allowed == {MET} and is_open_by_asset(model, reading, side, x):
            allowed = {NOT_CHECKED}
        elif allowed == {MET} and x[reading.unknown].any():
            allowed.add(NOT_CHECKED)
        assert found["verdict"] in allowed, nearest[0].name


def check_screen(bans, x, found):
    held = abs(x[bans == 1]).sum()
    in_doubt = x[np.isnan(bans)].any()
    assert found["verdict"] == (BREACHED if held else NOT_CHECKED if in_doubt else MET)
    assert [found["limit"], found["value"]] == pytest.approx([0, held], abs=1e-12)


def check_waiting_ends(rule, verdicts):
    for side in (side for side, end in rule.ends().items() if not end.applies()):
        names = [name for name in verdicts if name.startswith(rule.name) and name.endswith(side)]
        assert {verdicts[name]["verdict"] for name in names} == {NOT_CHECKED}


def check_verdicts(model, weights, table):
    x, verdicts = weights[model.world.data.index].to_numpy(), table.to_dict("index")
    for name, bans in model.screens.items():
        check_screen(bans, x, verdicts[name])
    for reading in model.readings:
        check_waiting_ends(reading.rule, verdicts)
        if reading.rule.by == "asset":
            check_rows_by_asset(model, reading, x, verdicts)
        else:
            check_rows(reading, x, verdicts)


def check_suggestion(world, terms):
    with pytest.raises(gf.InfeasibleError) as caught:
        world.solve(terms)
    assert caught.value.suggestion
    cured = world.solve(terms | caught.value.suggestion)
    assert BREACHED not in set(cured.verdicts["verdict"])


@pytest.mark.parametrize("seed", range(300))
def test_random_mandates_agree_with_cvxpy_and_pandas(seed):
    model, best = optimum(seed)
    if best is None:
        check_suggestion(model.world, model.terms)
    else:
        portfolio = model.world.solve(model.terms)
        model.assert_is_optimal(portfolio.weights, best)
        check_verdicts(model, portfolio.weights, portfolio.verdicts)
    weights = random_weights(model.world, seed)
    audit = gf.audit(weights, model.world.data, returns=model.world.returns, **model.terms)
    check_verdicts(model, weights, audit.verdicts)


def test_a_fair_share_of_the_random_mandates_can_be_met_and_a_fair_share_cannot():
    feasible = [optimum(seed)[1] is not None for seed in range(0, 300, 4)]
    assert 0.5 <= np.mean(feasible) <= 0.85


WORLD = World(12, 3)
PLAIN = {"column": "esg", "benchmark": 0, "demand": False, "index_weights": WORLD.index}
LONG, LONG_SHORT = PLAIN | INVESTED, PLAIN | {"fully_invested": True, "max_leverage": 1.6}
FORMS = {
    "sum": Rule("carbon", max=Bound(times=0.3)),
    "negative figures": Rule("tilt", min=Bound(times=1, plus=0.7)),
    "net": Rule("tilt", min=Bound(times=1, plus=0.7), net=True),
    "ratio": Rule("carbon", per="sales", max=Bound(times=0.3)),
    "least ratio": Rule("water", per="sales", min=Bound(times=1.6)),
    "average": Rule("water", average=True, where="water > 15", min=Bound(times=1.1)),
    "where": Rule(where="sector in ['G1', 'G2']", min=Bound(plus=0.95)),
    "groups": Rule(by="sector", max=Bound(plus=0.255)),
    "averages by group": Rule("water", average=True, by="region", max=Bound(times=0.9)),
    "assets": Rule(by="asset", max=Bound(sales=0.02)),
    "dated": Rule("carbon", max=Bound(times=0.3, since="2010-01-01")),
}
GAINS = {"growth": ("growth_rate", 1), "tracking": ("tracking_error", -1)}
GAINS["distance"] = ("distance", -1)


def solve_with(rules, terms):
    return WORLD.solve(terms | {"limits": [rule.written() for rule in rules], "as_of": TODAY})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("objective", GAINS)
@pytest.mark.parametrize("fund", [LONG, LONG_SHORT], ids=["long", "long-short"])
def test_shadow_prices_equal_finite_differences(form, objective, fund):
    terms, (figure, sign) = fund | {"objective": objective}, GAINS[objective]
    before, after = (solve_with([FORMS[form].widened(step)], terms) for step in (0, 1e-7))
    slope = sign * (after.summary[figure] - before.summary[figure]) / 1e-7
    prices = before.constraints["shadow_price"].filter(regex="^own")
    assert slope > 1e-6
    assert prices.sum() == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(
    ("short", "limit"),
    [
        ({"group_limits": {"sector": (0.1, 0.26)}}, {"by": "sector", "min": 0.1, "max": 0.26}),
        ({"active_group_limits": {"sector": (None, 0.02)}}, {"by": "sector", "max": "index+0.02"}),
        ({"metric_limits": {"water": (None, 18)}}, {"of": "water", "max": 18}),
        ({"relative_metric_limits": {"water": (None, 0.8)}}, {"of": "water", "max": "0.8*index"}),
        ({"exposure_limits": {"tilt": (0.5, 0.55)}}, {"of": "tilt", "min": 0.5, "max": 0.55}),
    ],
)
@pytest.mark.parametrize("fund", [LONG, LONG_SHORT], ids=["long", "long-short"])
@pytest.mark.parametrize("blanks", [False, True])
def test_a_short_form_gives_the_weights_of_its_limit(short, limit, fund, blanks):
    world = World(12, 3, blanks)
    if blanks:
        world.data.loc["S5", ["sector", "tilt"]] = None
    net = "metric" not in next(iter(short))
    weights = world.solve(fund | short).weights
    own = world.solve(fund | {"limits": [gf.Limit(**limit, net=net)]}).weights
    assert own.to_dict() == pytest.approx(weights.to_dict(), abs=1e-9)
    assert (weights - world.solve(fund).weights).abs().max() > 1e-3


CLASH = [
    Rule("carbon", max=Bound(times=0.4), name="carbon"),
    Rule(by="sector", min=Bound(1, -0.01), max=Bound(1, 0.01), name="sectors"),
    Rule(by="asset", max=Bound(plus=0.16), name="caps"),
    Rule("water", per="sales", max=Bound(times=0.8), name="ratio"),
]
FAR = 200


def widened(amounts):
    return [rule.widened(amounts.get(rule.name, 0)) for rule in CLASH]


def shortfall(amounts):
    return Model(WORLD, widened(amounts), LONG).least_excess() - 1e-10


def assert_is_least(name, amount, others):
    """The least easing that works lies between `amount` and a unit less in its fifth digit."""
    assert shortfall(others | {name: amount}) <= 0, name
    if amount:
        assert shortfall(others | {name: amount * (1 - 1e-4)}) > 0, name


def furthest_needed(relax):
    """The first rules at their furthest, as many as it takes."""
    amounts = {}
    for name, furthest in relax.items():
        amounts[name] = FAR if furthest is True else furthest
        if shortfall(amounts) <= 0:
            return amounts
    return None


def amount_used(relaxed, name):
    """A band widens by one amount, on both sides and in all its groups."""
    rows = relaxed[relaxed.index.str.startswith(name)]
    amounts = (rows["used"] - rows["limit"]) * [SIGNS[row[-3:]] for row in rows.index]
    if rows.empty:
        return 0
    assert amounts.tolist() == pytest.approx([amounts.iloc[0]] * len(rows), abs=1e-12)
    return amounts.iloc[0]


@pytest.mark.filterwarnings(RELAXED)
@pytest.mark.parametrize(
    "relax",
    [
        {"carbon": True, "ratio": True},
        {"ratio": True, "carbon": True},
        {"caps": True, "carbon": True, "sectors": True},
        {"sectors": 0.02, "caps": True},
        {"caps": 0.03, "sectors": True, "carbon": True, "ratio": True},
        {"carbon": 2, "sectors": 0.05, "caps": True},
        {"sectors": 0.3, "ratio": 0.2, "caps": 0.01, "carbon": True},
        {"carbon": 5, "sectors": 0.01, "ratio": True},
    ],
    ids=str,
)
def test_rules_give_way_in_order_and_by_the_least_that_works(relax):
    terms, amounts = LONG | {"objective": "tracking"}, furthest_needed(relax)
    portfolio = solve_with(CLASH, terms | {"relax": relax})
    used = {rule.name: amount_used(portfolio.relaxed, rule.name) for rule in CLASH}
    assert {name for name, amount in used.items() if amount} <= set(amounts)
    for name in reversed(amounts):
        assert 0 <= used[name] <= amounts[name] + 1e-9
        assert_is_least(name, used[name], amounts)
        amounts[name] = used[name]
    eased = Model(WORLD, widened(used), terms)
    eased.assert_is_optimal(portfolio.weights, eased.best())
    check_verdicts(Model(WORLD, CLASH, terms), portfolio.weights, portfolio.verdicts)


@pytest.mark.filterwarnings(RELAXED)
def test_a_band_widens_on_both_sides_and_in_all_its_groups():
    sectors, terms = CLASH[1], LONG | {"exclude": ["S0", "S4", "S8"], "relax": {"sectors": True}}
    relaxed = solve_with([sectors], terms).relaxed
    banned = WORLD.index[terms["exclude"]].sum()
    assert set(relaxed.index) == {row.name for row in Reading(sectors, WORLD.data, 1).rows()}
    assert amount_used(relaxed, "sectors") == pytest.approx(banned - 0.01, rel=1e-4)


def test_if_the_furthest_is_not_enough_the_usual_error_follows():
    relax = {"carbon": 0.5, "sectors": 0.001, "ratio": 0.01}
    assert furthest_needed(relax) is None
    with pytest.raises(gf.InfeasibleError):
        solve_with(CLASH, LONG | {"relax": relax})


def test_nothing_gives_way_if_all_can_be_met():
    portfolio = solve_with(CLASH[1:3], LONG | {"relax": {"sectors": True, "caps": True}})
    assert portfolio.relaxed.empty
    assert portfolio.weights.equals(solve_with(CLASH[1:3], LONG).weights)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tight", [False, True], ids=["any risk", "max_tracking_error"])
def test_the_least_distance_with_few_names_is_that_of_enumeration(seed, tight):
    world, rules = World(6, seed), [Rule("water", average=True, max=Bound(times=0.95))]
    terms = LONG | {"objective": "distance", "index_weights": world.index, "max_names": 3}
    if tight:
        free = world.solve(Model(world, rules, terms).terms)
        terms["max_tracking_error"] = 0.98 * free.summary["tracking_error"]
    model = Model(world, rules, terms)
    found = [model.best(model.x[list(out)] == 0) for out in combinations(range(6), 3)]
    if (best := max((each for each in found if each is not None), default=None)) is None:
        check_suggestion(world, model.terms)
        return
    portfolio = world.solve(model.terms)
    assert np.count_nonzero(portfolio.weights) <= 3
    assert portfolio.summary["distance"] == pytest.approx(-best, rel=1e-6)
    model.assert_is_optimal(portfolio.weights, best)
