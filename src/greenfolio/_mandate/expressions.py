"""The syntax of the expressions in which users write rules.

A mandate file must not be able to run code. So Python's parser sees only operators and
placeholders, its tree is copied node by node against a short list, and nothing is ever compiled.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from greenfolio._base.messages import InputError, did_you_mean

LONGEST, DEEPEST = 10_000, 60
#: In a bound, the name of the index's own value of the figure.
INDEX = "index"
#: Each function, with the fewest and the most arguments that it takes.
FUNCTIONS = {
    "abs": (1, 1),
    "min": (2, 99),
    "max": (2, 99),
    "fill": (2, 2),
    "contains": (2, 2),
    "rank": (1, 2),
    "median": (1, 2),
    "zscore": (1, 2),
}
_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'[^']*'|"[^"]*")|(?P<name>`[^`]+`|[^\W\d]\w*)"""
    r"|(?P<number>(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?: ?%)?)"
    r"|(?P<sign>[<>=!]=|\*\*|[-+*/<>()\[\],&|~])|(?P<other>\S))"
)
_WORDS = {"&": "and", "|": "or", "~": "not"} | {each: each for each in ("and", "or", "not", "in")}
_OPERATORS: dict[type[ast.AST], str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**",
    ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negative", ast.UAdd: "positive",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.In: "in", ast.NotIn: "not in",
}  # fmt: skip
_STRAY_SIGNS = {
    "=": "Write == to compare.",
    "'": "Close the quote.",
    '"': "Close the quote.",
    "`": "Close the backtick.",
    "!": "Write not, or !=.",
    ".": "There are no methods: write x in [...], contains(x, 'text') or fill(x, 0). Put backticks "
    "around a column's name that has a point.",
    "^": "Write ** for a power.",
}
_BACKTICKS = (
    "Put backticks around a column's name that has spaces or signs, and quotes around text."
)


class Node(NamedTuple):
    """An operator or a function with its `parts`, or a leaf with its `value`.

    The leaves are "name", "text", "number", "percentage" and "flag". `at` is the place in the text.
    """

    kind: str
    at: int
    parts: tuple[Node, ...] = ()
    value: Any = None

    def walk(self) -> Iterator[Node]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def names(self) -> Iterator[Node]:
        return (node for node in self.walk() if node.kind == "name")


class Expression(NamedTuple):
    """A parsed text. `key` says where the user gave it."""

    key: str
    text: str
    root: Node

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.root.names()))

    def error(self, node: Node, cause: str) -> InputError:
        return _error(self.key, self.text, node.at, cause)


@lru_cache(maxsize=512)
def parse(key: str, text: str) -> Expression:
    """Parse an expression, or raise an error that points at the mistake."""
    if len(text) > LONGEST:
        raise InputError(
            f"{key} has {len(text):,} characters, and an expression may have {LONGEST:,}. Put "
            "the figures in a column of the scores instead."
        )
    return Expression(key, text, _Parser(key, text).tree())


def names_in(text: str) -> list[str]:
    """The columns that a text may name: itself, or those in it if it is an expression."""
    with suppress(InputError):
        return list(dict.fromkeys([text, *parse("", text).names]))
    return [text]


def has_operators(text: str) -> bool:
    return re.search(r"""[-+*/<>=()\[&|~'"`]|\b(and|or|not|in)\b""", text) is not None


def _error(key: str, text: str, at: int, cause: str) -> InputError:
    start = max(0, at - 60)
    shown = re.sub(r"\s", " ", text[start : at + 30])
    return InputError(f"{key}: {cause}\n    {shown}\n    {' ' * (at - start)}^")


class _Parser:
    def __init__(self, key: str, text: str) -> None:
        self._key, self._text, self._source = key, text, ""
        #: By its offset in the source that Python parses: each token's place, and each leaf.
        self._places: dict[int, int] = {}
        self._leaves: dict[int, Node] = {}
        for token in _TOKEN.finditer(text.rstrip()):
            self._add(token)

    def _add(self, token: re.Match[str]) -> None:
        kind = str(token.lastgroup)
        word, at, offset = token[kind], token.start(kind), len(self._source)
        if kind == "other":
            raise self._error(
                at, f"{word!r} cannot stand here. {_STRAY_SIGNS.get(word, _BACKTICKS)}"
            )
        self._places[offset] = at
        if kind == "sign" or word.lower() in _WORDS:
            self._source += _WORDS.get(word.lower(), word) + " "
        else:
            self._leaves[offset] = _leaf(kind, word, at)
            self._source += "x "

    def _error(self, at: int, cause: str) -> InputError:
        return _error(self._key, self._text, at, cause)

    def _too_deep(self) -> InputError:
        cure = "For many alternatives, write x in [...]."
        return InputError(f"{self._key} nests more than {DEEPEST} operations. {cure}")

    def tree(self) -> Node:
        try:
            tree = ast.parse(self._source, mode="eval")
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except SyntaxError as error:
            raise self._explained(error) from None
        return self._copied(tree.body, DEEPEST)

    def _explained(self, error: SyntaxError) -> InputError:
        if "too many nested" in error.msg:
            return self._too_deep()
        for one, other in pairwise(self._places):
            if one in self._leaves and other in self._leaves:
                return self._error(self._places[other], f"An operator is missing. {_BACKTICKS}")
        at = self._places.get((error.offset or 0) - 1, len(self._text.rstrip()))
        if re.search("never closed|unmatched|does not match", error.msg):
            return self._error(at, "This bracket has no partner.")
        return self._error(at, "A column or a value is missing here.")

    def _copied(self, node: ast.expr, depth: int) -> Node:
        if not depth:
            raise self._too_deep()
        at = self._places[node.col_offset]

        def parts(*nodes: ast.expr) -> tuple[Node, ...]:
            return tuple(self._copied(each, depth - 1) for each in nodes)

        match node:
            case ast.Name():
                return self._leaves[node.col_offset]
            case ast.BoolOp(op, values):
                return Node(_OPERATORS[type(op)], at, parts(*values))
            case ast.UnaryOp(op, operand):
                return Node(_OPERATORS[type(op)], at, parts(operand))
            case ast.BinOp(left, op, right):
                return Node(_OPERATORS[type(op)], at, parts(left, right))
            case ast.List(items) | ast.Tuple(items):
                return Node("list", at, parts(*items))
            case ast.Compare(left, ops, others):
                pairs = zip(ops, pairwise(parts(left, *others)), strict=True)
                each = tuple(Node(_OPERATORS[type(op)], pair[1].at, pair) for op, pair in pairs)
                return each[0] if len(each) == 1 else Node("and", at, each)
            case ast.Call(ast.Name() as name, arguments, []):
                return self._call(self._leaves[name.col_offset], parts(*arguments))
        raise self._error(at, f"An expression has only operators and functions. {_BACKTICKS}")

    def _call(self, name: Node, arguments: tuple[Node, ...]) -> Node:
        if name.kind != "name" or name.value not in FUNCTIONS:
            hint = did_you_mean(name.value, FUNCTIONS)
            raise self._error(name.at, f"{name.value!r} is no function. {hint} {_BACKTICKS}")
        fewest, most = FUNCTIONS[name.value]
        if not fewest <= len(arguments) <= most:
            count = f"{fewest}" + ("" if most == fewest else " or 2" if most == 2 else " or more")
            raise self._error(name.at, f"{name.value} takes {count} arguments.")
        return Node(name.value, name.at, arguments)


def _leaf(kind: str, word: str, at: int) -> Node:
    if kind == "text":
        return Node(kind, at, value=word[1:-1])
    if word.endswith("%"):
        return Node("percentage", at, value=float(word[:-1]) / 100)
    if kind == "number":
        return Node(kind, at, value=float(word))
    if word.lower() in ("true", "false"):
        return Node("flag", at, value=float(word.lower() == "true"))
    return Node(kind, at, value=word.strip("`"))
