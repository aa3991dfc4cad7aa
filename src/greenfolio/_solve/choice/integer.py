"""Mixed-integer linear programs (HiGHS), built from named blocks of variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats

INFEASIBLE = 2
#: HiGHS cannot be interrupted, and on a thousand assets its first node alone can take minutes.
_SECONDS = 10


class IntegerProgram:
    """A program that minimises a linear cost.

    The search is limited by a number of nodes and not by time, so its result is reproducible.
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

    def solve(self, nodes: int, gap: float) -> tuple[dict[str, Floats] | None, int]:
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
                "mip_rel_gap": gap,
                "node_limit": nodes,
                "presolve": False,
                "time_limit": _SECONDS,
            },
        )
        if result.x is None:
            return None, result.status
        parts = np.split(result.x, np.cumsum(list(sizes.values()))[:-1])
        return dict(zip(sizes, parts, strict=True)), result.status
