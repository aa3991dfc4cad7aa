"""Work out users' expressions for each asset, from the scores known on one date.

A missing cell is NaN, and so is any result that it leaves open. A condition is 1, 0 or NaN.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, InputError, Notice, did_you_mean, give, listing
from greenfolio._base.text import group_key, is_missing, joined_notes, ticker_key
from greenfolio._inputs.company_data import ANSWERS, by_cell
from greenfolio._inputs.instruments import AssetClass, Instruments, class_of, plain_class
from greenfolio._inputs.scores import GRADES, AssetScores, ScoreTable, formula_in, has_column
from greenfolio._inputs.shapes import Assets, as_float
from greenfolio._mandate.expressions import INDEX, Expression, Node, parse
from greenfolio._mandate.mandate import Mandate
from greenfolio._parsing.column_units import MONEY, TONNES, ColumnUnit, per_whole, units_advice
from greenfolio._parsing.labels import word

NUMBER, CONDITION, TEXT = "a number", "a condition", "text"
_COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
_ARITHMETIC = {"+": np.add, "-": np.subtract, "min": np.minimum, "max": np.maximum}
#: A value from one of these is not misspelt, even if no company has it.
_VOCABULARIES = (
    GRADES | {"NR"},
    {"PASS", "WATCH", "WATCH LIST", "WATCHLIST", "FAIL"},
    {"YES", "NO"},
    {"COMPLIANT", "WATCH", "WATCH LIST", "WATCHLIST", "NON-COMPLIANT"},
    {"INVOLVED", "NOT INVOLVED"},
)
_UNREPORTED = re.compile(
    r"(?i)(not? |un)(disclosed|covered|reported|assessed|collected|information|coverage|known)"
)
#: Sums such as 0.1 + 0.2 must still equal 0.3.
_SAME = 1e-12
_CLASS = "asset_class"


class Value(NamedTuple):
    """A part of an expression, for each asset or as one constant.

    Attributes
    ----------
    data : floats; for text, the keys by which it matches, which are empty where it is missing.
    whole : how many of its units make 100%.
    column : the column that it is, if any.
    is_percentage : whether it was written with a % sign, and so takes the unit of what it meets.
    """

    data: Any
    kind: str = NUMBER
    whole: float = 1.0
    column: str = ""
    is_percentage: bool = False


class Result(NamedTuple):
    """An expression's figure for each asset, with what a verdict on it must allow for."""

    values: Floats
    whole: float = 1.0
    columns: tuple[str, ...] = ()
    note: str = ""
    doubt: str = ""
    notices: tuple[Notice, ...] = ()
    is_condition: bool = False


class Formulas:
    """Evaluates texts on the scores. Ranks are among the `peers`, or else the whole table.

    An `unidentified` holding may be any company, so neither its ticker nor `fill` tells of it.
    With `instruments`, a company's ticker also means its bonds.
    """

    def __init__(
        self,
        scores: AssetScores,
        peers: Mask | None,
        unidentified: Mask | bool = False,
        instruments: Instruments | None = None,
    ) -> None:
        self.instruments = instruments
        self.scores, self._peers, self.unidentified = scores, peers, unidentified

    @cached_property
    def population(self) -> tuple[Formulas, Mask]:
        """The companies among which ranks, medians and z-scores are taken."""
        if self._peers is not None:
            return self, self._peers
        whole = self.scores.of_whole_table()
        everyone = np.ones(len(whole.assets), dtype=bool)
        return Formulas(whole, everyone), everyone

    def figure(self, key: str, text: str) -> Result:
        """A column, or an expression that gives a number or a condition."""
        return _Evaluation(self, self._expression(key, text)).result(NUMBER)

    def condition(self, key: str, text: str) -> Result:
        return _Evaluation(self, self._expression(key, text)).result(CONDITION)

    def bound(self, key: str, text: str, index: Floats, whole: float) -> Result:
        """A bound for each of the index's figures, in the unit of those figures."""
        return _Evaluation(self, parse(key, text), Value(index, whole=whole)).result(NUMBER)

    def _expression(self, key: str, text: str) -> Expression:
        formula = formula_in(self.scores.table.columns, text, key)
        return formula or Expression(key, text, Node("name", 0, value=text))


class _Evaluation:
    """One expression on one set of assets. It collects the columns used, and any doubts."""

    def __init__(
        self, formulas: Formulas, expression: Expression, index: Value | None = None
    ) -> None:
        self._formulas, self._expression, self._index = formulas, expression, index
        self._scores, self._table, self._key = (
            formulas.scores,
            formulas.scores.table,
            expression.key,
        )
        self._columns: dict[str, None] = {}
        self._notes: list[str] = []
        self._doubts: list[str] = []
        self._notices: list[Notice] = []

    def result(self, kind: str) -> Result:
        root, index = self._expression.root, self._index
        if index is None and not any(root.names()):
            raise self._expression.error(root, "It names no column. Are there quotes too many?")
        with np.errstate(all="ignore"):
            value = self._condition(root) if kind == CONDITION else self._number(root)
        data, count = value.data, len(self._scores.assets if index is None else index.data)
        if index is not None and value.is_percentage:
            data = data * index.whole
        if index is None:  # a bound may be infinite, but a figure may not
            data = np.where(np.isinf(data), np.nan, data)
        remarks = joined_notes(*self._notes), joined_notes(*self._doubts), tuple(self._notices)
        columns, is_condition = tuple(self._columns), value.kind == CONDITION
        return Result(data + np.zeros(count), value.whole, columns, *remarks, is_condition)

    def value(self, node: Node) -> Value:
        match node.kind:
            case "name":
                return self._named(node)
            case "number" | "percentage":
                return Value(np.float64(node.value), is_percentage=node.kind == "percentage")
            case "flag":
                return Value(np.float64(node.value), CONDITION)
            case "text":
                return Value(group_key(node.value), TEXT)
            case "and" | "or" | "not":
                return _logic(node.kind, [self._condition(part).data for part in node.parts])
            case "rank" | "median" | "zscore":
                return self._among_peers(node)
            case "fill":
                return self._filled(node)
            case "contains":
                return self._contains(node)
            case "list":
                raise self._error(node, "A list may only follow in. Decimals take a point.")
            case kind if kind in (*_COMPARISONS, "in", "not in"):
                return self._comparison(node)
        return self._arithmetic(node)

    def _error(self, node: Node, cause: str) -> InputError:
        return self._expression.error(node, cause)

    def _number(self, node: Node) -> Value:
        if (value := self.value(node)).kind == TEXT:
            example = f"{value.column or 'sector'} in ['A', 'B']"
            raise self._error(node, f"{self._described(value)}. Compare it, as in {example}.")
        return value

    def _condition(self, node: Node) -> Value:
        value = self._number(node)
        if value.kind == NUMBER and not np.isin(np.nan_to_num(value.data), (0, 1)).all():
            cause = f"{self._described(value)}, not true or false. Compare it, as in x > 0."
            raise self._error(node, cause)
        return value

    def _described(self, value: Value) -> str:
        if not value.column:
            return f"This is {value.kind}"
        cells = listing(map(repr, self._table.distinct(value.column, self._key)[:3]))
        return f"{value.column!r} is {value.kind} ({cells})"

    # Columns.

    def _named(self, node: Node) -> Value:
        name, scores, table = node.value, self._scores, self._table
        if name == INDEX and self._index is not None:
            return self._index
        if has_column(table.columns, name):
            self._columns[name] = None
            return self._column(name)
        if name == "ticker":
            return Value(np.array(scores.assets.keys, dtype=object), TEXT)
        if name == _CLASS and self._formulas.instruments is not None:
            return Value(self._classes(self._formulas.instruments), TEXT)
        if name == "score" and table.has_score and self._key != "column":
            return Value(scores.values)
        header = [] if table.columns is None else table.columns.columns.tolist()
        hint = did_you_mean(name, header) if header else "Pass the whole score table."
        if name == INDEX:
            hint = "The index's figure may stand in a limit's min and max."
        elif name in ("weight", "weights"):
            hint = "A limit is linear in the weights, to stay convex, so it cannot name them."
        raise self._error(node, f"The scores have no column {name!r}. {hint} Text takes quotes.")

    def _classes(self, instruments: Instruments) -> Any:
        """Each asset's class as text. It is unknown for a holding of which nothing tells."""
        keys = np.array(list(map(group_key, instruments.class_names())), dtype=object)
        keys[instruments.of_class(AssetClass.UNSTATED) & self._formulas.unidentified] = ""
        return keys

    def _column(self, name: str) -> Value:
        scores, key = self._scores, self._key
        whole = per_whole(self._table.unit(name))
        if self._table.is_numeric(name, key):
            return Value(scores.numbers(name, key), NUMBER, whole, name)
        blanks = {cell for cell in self._table.distinct(name, key) if _is_blank(cell)}
        cells = [cell for cell in self._table.distinct(name, key) if cell not in blanks]
        numbers = {cell: as_float(cell) for cell in cells}
        answers = {cell: ANSWERS.get(str(cell).strip().lower()) for cell in cells}
        for kind, read in ((NUMBER, numbers), (CONDITION, answers)):
            if None not in read.values() and not any(map(self._is_named, blanks)):
                return Value(by_cell(scores.cells(name, key), read.get), kind, whole, name)
        if len(cells) > sum(x is not None for x in numbers.values()) > len(cells) / 2:
            stray = next(cell for cell, number in numbers.items() if number is None)
            raise InputError(
                f"{key} finds {stray!r} among the numbers in {name!r}. Correct the cell, or leave "
                "it empty."
            )
        # Among words, "None" and "NA" are values, such as no controversy, or North America.
        unknown = {group_key(x) for x in blanks if not self._is_named(x)} - {"NONE", "NA"}
        keys = _groups(scores, name, key)
        if name == _CLASS and self._formulas.instruments is not None:
            keys = np.where(keys == "", self._classes(self._formulas.instruments), keys)
        return Value(np.where(np.isin(keys, list(unknown)), "", keys), TEXT, column=name)

    def _is_named(self, cell: Any) -> bool:
        """Whether the expression has this text in quotes, and so takes it as a value."""
        return (
            re.search(f"(?i)['\"]{re.escape(str(cell).strip())}['\"]", self._expression.text)
            is not None
        )

    # Arithmetic.

    def _arithmetic(self, node: Node) -> Value:
        values = [self._number(part) for part in node.parts]
        first = values[0]._replace(kind=NUMBER, column="")
        if node.kind in _ARITHMETIC:
            self._refuse_mixed_sizes(node)
            values = self._in_one_unit(node, values)
            data = reduce(_ARITHMETIC[node.kind], (each.data for each in values))
            whole, is_percentage = values[0].whole, all(each.is_percentage for each in values)
            return Value(data, whole=whole, is_percentage=is_percentage)
        if len(values) == 1:
            sign = {"abs": np.abs, "negative": np.negative, "positive": np.positive}[node.kind]
            return first._replace(data=sign(first.data))
        second = values[1]
        if node.kind == "/":
            return _product(
                first, Value(1 / second.data, whole=1 / second.whole), first.data / second.data
            )
        if node.kind == "*":
            return _product(values[0], second, first.data * second.data)
        is_known = ~np.isnan(first.data + second.data)
        return Value(np.where(is_known, first.data**second.data, np.nan))

    def _in_one_unit(self, node: Node, values: list[Value]) -> list[Value]:
        """The values with percentages in the others' unit. A bare number is in that unit too."""
        wholes = {each.whole for each in values if np.ndim(each.data) and each.kind == NUMBER}
        marked = wholes - {1.0}
        if len(marked) > 1:
            cure = "Give read_scores units= for both, so that they are fractions."
            raise self._error(node, f"This mixes percent with basis points. {cure}")
        if marked and len(wholes) > 1:
            cause = f"{self._key} mixes a column in percent with one that is not marked so."
            cure = "If that has fractions, give read_scores units= for the first."
            self._notices.append(Notice(Figure.OTHER, cause, cure))
            if self._index is None and any(_are_fractions(x) for x in values if x.whole == 1):
                self._doubts.append("it mixes percent with what may be fractions")
        whole = max(marked, default=1.0)
        if not wholes:
            return values
        if marked and self._index is None and node.kind in (*_ARITHMETIC, "fill"):
            self._refuse_bare_fraction(node, values, whole)
        return [
            Value(x.data * whole, whole=whole) if x.is_percentage else x._replace(whole=whole)
            for x in values
        ]

    def _refuse_mixed_sizes(self, node: Node) -> None:
        """Raise if columns are added whose headers state other multiples, such as t and kt."""
        columns = [x for x in _terms_of(node) if has_column(self._table.columns, x)]
        units = [unit for unit in map(self._table.unit, columns) if unit and unit.size]
        if len(units) < len(columns):  # plain tonnes need no mark
            units.append(ColumnUnit(TONNES))
        for kind in (TONNES, MONEY):
            if len({unit.size for unit in units if unit.kind == kind}) > 1:
                cure = "Give read_scores units= for each, which converts them."
                raise self._error(node, f"{listing(map(repr, columns))} differ in unit. {cure}")

    def _refuse_bare_fraction(self, node: Node, values: list[Value], whole: float) -> None:
        """Raise for the 1 in "1 - share", which may be the whole or one of the column's units."""
        for each in values:
            if not np.ndim(each.data) and not each.is_percentage and 0 < abs(each.data) <= 1:
                as_share, in_units = 100 * each.data, 100 * each.data / whole
                cause = f"{each.data:g} may mean two things beside a column that is no fraction."
                raise self._error(node, f"{cause} Write {as_share:g}% or {in_units:g}%.")

    def _beside(self, value: Value, node: Node) -> Value:
        """A part that goes with this value. Beside a condition, 'Yes' and 'No' are conditions."""
        if node.kind == "text" and value.kind == CONDITION and node.value.lower() in ANSWERS:
            return Value(ANSWERS[node.value.lower()], CONDITION)
        return self.value(node)

    def _filled(self, node: Node) -> Value:
        given = self.value(node.parts[0])
        spare = self._beside(given, node.parts[1])
        if (given.kind == TEXT) != (spare.kind == TEXT):
            raise self._error(node, f"{self._described(given)}, and is filled with {spare.kind}.")
        column = given.column
        if given.kind == TEXT:
            given, is_blank = Value(given.data, TEXT), given.data == ""
        else:
            given, spare = self._in_one_unit(node, [given, spare])
            is_blank = np.isnan(given.data)
        if np.shape(is_blank) == (len(self._scores.assets),) and is_blank.any():
            if column and is_blank.all() and not any(node.parts[1].names()):
                self._doubt_empty(column)
            is_blank = is_blank & ~np.asarray(self._formulas.unidentified)
            if is_blank.any():
                self._notes.append(f"missing {column or 'figures'} filled in as the rule says")
        return given._replace(data=np.where(is_blank, spare.data, given.data))

    def _doubt_empty(self, column: str) -> None:
        """Warn if the whole column is yet to be published, or has expired, on the date."""
        filled = self._table.filled(column, self._key)[:-1]
        if filled.any() and not filled[self._scores.known].any():
            cure = "Check its dates, score_lag and max_score_age."
            self._note_absent(f"no {column} is known on the date", cure, is_in_doubt=True)

    # Comparisons.

    def _comparison(self, node: Node) -> Value:
        left, right = node.parts
        if node.kind in _COMPARISONS and right.kind != "list":
            if left.kind in ("text", "number", "percentage") and any(right.names()):
                mirrored = node.kind.translate(str.maketrans("<>", "><"))
                return self._compared(mirrored, right, [left])
            return self._compared(node.kind, left, [right])
        if node.kind not in ("in", "==", "not in", "!=") or (right.kind != "list" and right.parts):
            raise self._error(
                right, "A list goes with in, as in sector in ['Energy', 'Utilities']."
            )
        items = right.parts if right.kind == "list" else [right]
        if not items or any(any(each.names()) for each in items):
            raise self._error(right, "Give a list of values, with text in quotes: ['A', 'B'].")
        found = self._compared("==", left, items)
        return found if node.kind in ("in", "==") else _logic("not", [found.data])

    def _compared(self, sign: str, subject: Node, others: Iterable[Node]) -> Value:
        """Whether the subject compares so with any of the others."""
        value, others = self.value(subject), list(others)
        is_class = subject.kind == "name" and word(subject.value) == word(_CLASS)
        classes = [plain_class(x.value) if x.kind == "text" else None for x in others]
        if is_class and sign in ("==", "!=") and all(classes) and self._formulas.instruments:
            found = _logic("or", [self._is_of_class(value, each.value) for each in others])
            return found if sign == "==" else _logic("not", [found.data])
        if value.column and not self._table.distinct(value.column, self._key):
            return Value(value.data, CONDITION)
        compare = self._with_text if value.kind == TEXT else self._with_number
        found = _logic("or", [compare(sign, value, other) for other in others])
        if sign in ("==", "!=") and value.column and value.kind != CONDITION:
            self._doubt_absent(value, [x.value for x in others if x.kind in ("text", "number")])
        return found

    def _is_of_class(self, cells: Value, text: str) -> Floats:
        """Whether each asset is of a class, in any spelling. What a fund holds may be of any."""
        instruments, wanted = cast(Instruments, self._formulas.instruments), plain_class(text)
        classes, unidentified = instruments.classes, self._formulas.unidentified
        stated = np.array(list(map(class_of, cells.data)) if cells.kind == TEXT else classes)
        # A fund of bonds, or a treasury, may be marked as a bond.
        is_marked = instruments.of_class(AssetClass.FUND, AssetClass.GOVERNMENT) & (
            stated == wanted
        )
        is_blank = instruments.of_class(AssetClass.UNSTATED) & (stated == AssetClass.EQUITY)
        is_unknown = unidentified & instruments.of_class(AssetClass.UNSTATED, AssetClass.FUND)
        found = (classes == wanted) | is_marked | (is_blank & (wanted is AssetClass.EQUITY))
        return np.where(is_unknown & ~found, np.nan, found)

    def _with_text(self, sign: str, value: Value, node: Node) -> Floats:
        other = self.value(node)
        if other.kind != TEXT:
            raise self._error(node, f"{self._described(value)}, and this is {other.kind}.")
        if sign not in ("==", "!="):
            raise self._error(node, "Text has no order. List its values, as in x in ['A', 'B'].")
        is_equal = value.data == other.data
        is_known = (value.data != "") & (other.data != "")
        if node.kind == "text" and not value.column:  # a ticker has other spellings and codes
            is_equal = is_equal | (value.data == ticker_key(node.value))
            if np.array_equal(value.data, self._scores.assets.keys):
                is_equal = is_equal | self._named_asset(node.value)
                is_known = is_known & (is_equal | ~self._may_be_any())
        elif node.kind == "text":
            is_known = is_known & ~self._lists_among_others(value, node.value)
        return np.where(is_known, is_equal == (sign == "=="), np.nan)

    def _lists_among_others(self, value: Value, text: str) -> Any:
        """The assets whose cell lists this text with others, so that == may or may not mean it."""
        cells = self._table.distinct(value.column, self._key)
        lists = [x for x in cells if group_key(text) in _entries(x) and len(_entries(x)) > 1]
        if lists:
            cause = (
                f"In {self._key}, {value.column} has cells such as {lists[0]!r}. Whether they "
                f"equal {text!r} counts as unknown."
            )
            cure = f"To include them, write contains({value.column}, {text!r})."
            self._notices.append(Notice(Figure.OTHER, cause, cure))
        return np.isin(value.data, [group_key(each) for each in lists])

    def _contains(self, node: Node) -> Value:
        value, part = self.value(node.parts[0]), node.parts[1]
        if value.kind != TEXT or not value.column or part.kind != "text" or not part.value.strip():
            raise self._error(node, "Give a column of text and a text: contains(activity, 'Oil').")
        wanted = group_key(part.value)
        cells = self._table.distinct(value.column, self._key)
        if not any(wanted in group_key(cell) for cell in cells):
            text = f"no {value.column} contains {part.value!r}"
            self._note_absent(text, "Check its spelling.", is_in_doubt=True)
        return Value(np.array([wanted in x if x else np.nan for x in value.data], float), CONDITION)

    def _may_be_any(self) -> Mask:
        instruments = self._formulas.instruments
        of_anyone = False if instruments is None else instruments.lacks_issuer
        return np.asarray(self._formulas.unidentified | of_anyone)

    def _named_asset(self, ticker: str) -> Mask:
        named, instruments = self._scores.assets.named([ticker]), self._formulas.instruments
        if instruments is not None:
            named = named | instruments.issued_by([ticker])
        if not named.any() and not self._table.knows(ticker):
            self._note_absent(f"no row has the ticker {ticker!r}", "Check it.", is_in_doubt=True)
        return named

    def _with_number(self, sign: str, value: Value, node: Node) -> Floats:
        if (other := self._beside(value, node)).kind == TEXT:
            raise self._error(node, f"{self._described(value)}, and this is text.")
        own, level = (each.data for each in self._in_one_unit(node, [value, other]))
        found = _compare(sign, own, level)
        if node.kind in ("number", "percentage") and (second := self._other_reading(value, other)):
            return np.where(found == _compare(sign, own, second), found, np.nan)
        return found

    def _other_reading(self, value: Value, threshold: Value) -> float | None:
        """What else a threshold may mean, if it and the figures may differ by a factor of 100."""
        level, name = float(threshold.data), value.column or "the figure"
        sizes = np.abs(np.nan_to_num(value.data))
        if value.column:
            sizes = np.abs([as_float(x) or 0 for x in self._table.distinct(name, self._key)])
        is_marked = bool(value.column) and self._table.unit(name) is not None
        if value.whole > 1:
            is_doubtful = 0 < abs(level) <= 1 and not threshold.is_percentage
            second, cure = level * value.whole, "Write the threshold with a % sign."
        elif threshold.is_percentage:
            is_doubtful, second = level != 0 and np.max(sizes) > 3 and not is_marked, 100 * level
            cure = f"If it is in percent, give {units_advice(name, 'percent')}."
        else:
            are_shares = np.max(sizes) <= 1 and bool(np.any(sizes % 1))
            is_doubtful, second = are_shares and 1 < abs(level) <= 100, level / 100
            cure = f"It lies between 0 and 1, so for percent write {level:g}%."
        if not is_doubtful:
            return None
        cause = (
            f"{self._key} compares {name} with {level:g}, which may mean {second:g}. The result "
            "counts as unknown where that matters."
        )
        self._notices.append(Notice(Figure.OTHER, cause, cure))
        return second

    def _doubt_absent(self, value: Value, wanted: list[Any]) -> None:
        """Warn of values that no row has. If one may be misspelt, a pass proves nothing."""
        cells = self._table.distinct(value.column, self._key)
        key_of: Callable[[Any], Any] = group_key if value.kind == TEXT else as_float
        known = set(map(key_of, cells))
        if not (absent := [each for each in wanted if key_of(each) not in known]):
            return
        texts = [each for each in known if isinstance(each, str) and not _is_blank(each)]
        if value.kind == TEXT and _is_of_vocabulary(list(map(group_key, absent)), texts):
            return
        is_near = any(_resembles(group_key(each), texts) for each in absent)
        # A flag that is 0 for every company is ordinary.
        if value.kind == TEXT or not {*known, *absent} <= {0, 1, None}:
            text = f"no row has {value.column} {listing(map(repr, absent), 5)}"
            is_in_doubt = value.kind == TEXT and (is_near or len(absent) == len(wanted))
            self._note_absent(text, did_you_mean(absent[0], cells), is_in_doubt)

    def _note_absent(self, text: str, cure: str, is_in_doubt: bool) -> None:
        (self._doubts if is_in_doubt else self._notes).append(text)
        self._notices.append(Notice(Figure.OTHER, f"In {self._key}, {text}.", cure))

    # Ranks, medians and z-scores.

    def _among_peers(self, node: Node) -> Value:
        figure, *by = node.parts
        if by and not (by[0].kind == "name" and has_column(self._table.columns, by[0].value)):
            self.value(by[0])
            raise self._error(by[0], "Give a column of groups here, without quotes.")
        own, (population, peers) = self._number(figure), self._formulas.population
        if not np.ndim(own.data):
            raise self._error(figure, "Give a column here.")
        theirs = own
        if population is not self._formulas:
            theirs = _Evaluation(population, self._expression).value(figure)
        groups, their_groups = (
            _groups(each, by[0].value, self._key) if by else np.full(len(each.assets), "all")
            for each in (self._scores, population.scores)
        )
        counted = peers & np.isfinite(theirs.data) & (their_groups != "")
        found = np.full(len(groups), np.nan)
        for group in set(their_groups[counted]):
            sample = np.sort(theirs.data[counted & (their_groups == group)])
            found[groups == group] = _statistic(node.kind, own.data[groups == group], sample)
        self._columns |= dict.fromkeys(each.value for each in by)
        self._notes.append(f"the {node.kind} is set among the {counted.sum():,} assets with data")
        return Value(found, whole=own.whole if node.kind == "median" else 1.0)


def _is_blank(cell: Any) -> bool:
    text = str(cell).strip()
    return is_missing(text) or _UNREPORTED.fullmatch(text) is not None


def _are_fractions(value: Value) -> bool:
    sizes = np.abs(np.nan_to_num(value.data))
    return bool(np.ndim(sizes) and 0 < sizes.max() <= 1)


def _terms_of(node: Node) -> list[str]:
    """The columns that a sum adds up as they are."""
    if node.kind == "name":
        return [node.value]
    parts = node.parts if node.kind in (*_ARITHMETIC, "fill") else ()
    return [name for part in parts for name in _terms_of(part)]


def _entries(cell: Any) -> list[str]:
    return [group_key(each) for each in re.split("[;|,]", str(cell))]


def _is_of_vocabulary(absent: list[str], known: list[str]) -> bool:
    """Whether texts that no row has are ordinary values, and not known ones in other spellings."""
    if all(any(each.startswith("WATCH") for each in texts) for texts in (absent, known)):
        return False
    return any({*map(group_key, words)} >= {*known, *absent} for words in _VOCABULARIES)


def _product(one: Value, other: Value, data: Any) -> Value:
    """A product with its unit. Percent becomes a fraction beside a column, or divided by 100."""
    whole = one.whole * other.whole
    if all(np.ndim(each.data) and each.kind == NUMBER for each in (one, other)):
        return Value(data / whole)  # a share of an amount is an amount
    factors = [each.data for each in (one, other) if not np.ndim(each.data)]
    if whole != 1 and any(np.isclose(factor * whole, 1) for factor in factors):
        whole = 1.0
    return Value(data, whole=whole)


def _groups(scores: AssetScores, column: str, key: str) -> Any:
    places, spelling = scores.groups(column, key)
    return np.array(list(spelling), dtype=object)[places]


def _statistic(kind: str, values: Floats, sample: Floats) -> Any:
    """The values' ranks or z-scores in a sorted sample, or its median. Ties share their rank."""
    if kind == "median":
        return np.median(sample)
    if kind == "zscore":
        return (values - sample.mean()) / (sample.std(ddof=1) if len(sample) > 1 else np.nan)
    below, up_to = (sample.searchsorted(values, side) for side in ("left", "right"))
    return np.where(np.isnan(values), np.nan, np.minimum((below + up_to + 1) / 2 / len(sample), 1))


def _compare(sign: str, one: Any, other: Any) -> Floats:
    is_same = np.isfinite(other) & (np.abs(one - other) <= _SAME * np.abs(other))
    found = _COMPARISONS[sign](np.where(is_same, other, one), other)
    return np.where(np.isnan(one) | np.isnan(other), np.nan, found)


def _logic(kind: str, conditions: list[Any]) -> Value:
    """One false part decides an "and", and one true part an "or", whatever else is unknown."""
    if kind == "not":
        return Value(1 - conditions[0], CONDITION)
    parts, decisive = np.array(np.broadcast_arrays(*conditions)), float(kind == "or")
    others = np.where(np.isnan(parts).any(axis=0), np.nan, 1 - decisive)
    return Value(np.where((parts == decisive).any(axis=0), decisive, others), CONDITION)


def _resembles(text: str, known: list[str]) -> bool:
    """Whether a text may be a misspelling, the start, or the initials of a known one."""
    initials = {"".join(word[0] for word in each.split()) for each in known if " " in each}
    is_start = len(text) > 1 and any(each.startswith(text) for each in known)
    return is_start or text in initials or bool(get_close_matches(text, known, 1, 0.8))


# A score that is an expression, such as a blend of pillars or of providers.


def score_table(
    scores: Any, mandate: Mandate, assets: Assets | None, with_score: bool = True
) -> ScoreTable:
    """The table of the scores, whether its score is a column or an expression."""
    table = ScoreTable(scores, mandate, assets, with_score)
    if table.formula:
        _read_blend(table, table.formula)
    return table


def _read_blend(table: ScoreTable, text: str) -> None:
    """Make the expression the table's score. Each snapshot works it out from its own figures."""
    latest = table.by_ticker()
    blend = Formulas(latest, None).figure("column", text)
    give(blend.notices)
    by_key = dict(zip(latest.assets.keys, blend.values.round(12).tolist(), strict=True))
    has_part = np.any([table.filled(each, "column")[:-1] for each in blend.columns], axis=0)
    values = np.where(has_part, [by_key.get(key, np.nan) for key in table.keys], np.nan)
    table.read_blend(pd.Series(values, name=text), partial(_blend_on_date, text))


def _blend_on_date(text: str, scores: AssetScores) -> Floats:
    values = Formulas(scores, None).figure("column", text).values
    return np.asarray(values.round(12))  # so that a blend of the best scores stays on the scale
