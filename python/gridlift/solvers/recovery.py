"""Multipliers for a low-rank factor that has the right cost, but too few columns to prove it.

A lift has far more rows than its optimum needs, so many multipliers fit the factor, and only some
make F semidefinite. The low-rank solver ends at any of them: each negative eigenvalue would need a
column of its own to push it back. Here the rows that the factor leaves slack get no multiplier, and
interior-point steps choose among the rest. That costs the sixth power of the basis.
"""

from dataclasses import replace

import numpy as np

from gridlift import _core
from gridlift.kernel.algebra.constraints import Shape
from gridlift.kernel.algebra.polynomial import Poly
from gridlift.kernel.algebra.relaxation import Relaxation
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Bools, Floats
from gridlift.solvers.interface import Request, Suggestion
from gridlift.solvers.native import conic

Setting = tuple[Box, Poly | None]
"""The box and the cost of a program."""

# A basis of two is no block, and beyond the last of these a step takes seconds.
ORDERS = range(3, 81)
# A row is slack with this share of its largest coefficient to spare.
SLACK = 1e-2
# A factor whose rows fail by more than this is on no face of the relaxation.
FEASIBLE = 1e-3


def recovered(
    relaxation: Relaxation,
    program: _core.Program,
    factor: Suggestion,
    setting: Setting,
    request: Request,
) -> Suggestion | None:
    """The factor with other multipliers. Its basis must have one of the `ORDERS`."""
    order, (pieces, _, _, cells) = program.gram_order, program.outline()
    is_real = len(cells) == 2 * (program.multiplier_count - len(program.errors()))
    if not (is_real and (factor.violation or 0.0) < FEASIBLE):
        return None
    tight, (box, cost) = _tight_cones(program, factor.moments), setting
    outline = pieces[tight], np.array([order]), np.unique(cells), cells[:0]
    if (face := relaxation.reassemble(box, outline, cost)) is None:
        return None
    found = conic(relaxation, face, replace(request, centre=None)).multipliers
    rows = np.repeat(tight, program.cones()[1])
    on_rows, slack = np.zeros(len(rows)), np.zeros((order, order))
    on_rows[rows], slack[np.tril_indices(order)] = np.split(found, [rows.sum()])
    return replace(
        factor,
        status="recovered",
        multipliers=np.append(on_rows, slack.T[np.triu_indices(order)]),
        min_eigenvalue=float(np.linalg.eigvalsh(np.nan_to_num(slack + slack.T) / 2)[0]),
    )


def _tight_cones(program: _core.Program, moments: Floats) -> Bools:
    (values, columns, starts), (shapes, sizes) = program.rows(), program.cones()
    by_item, by_row = (np.repeat(np.arange(len(x)), x) for x in (np.diff(starts), sizes))
    rows, scales = (
        np.bincount(by_item, values * moments[columns], len(by_row)),
        np.zeros(len(sizes)),
    )
    np.maximum.at(scales, by_row[by_item], np.abs(values))
    heads = rows[np.cumsum(sizes) - sizes]
    tails = np.sqrt(np.abs(np.bincount(by_row, rows**2, len(sizes)) - heads**2))
    tight: Bools = ~np.isin(shapes, (Shape.NONNEGATIVE, Shape.CONE)) | (
        heads - tails < SLACK * scales
    )
    return tight
