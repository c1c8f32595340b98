"""Where in a problem the gap between a bound and a point comes from.

That gap is the sum, over all rows, of the multiplier times the room that the point leaves. So it
lies in the rows that hold the bound up and mean nothing to the point.
"""

import numpy as np

from gridlift.kernel.algebra.constraints import Shape
from gridlift.kernel.arrays import Complexes, Floats
from gridlift.solvers import Relaxed


def blame(relaxed: Relaxed, point: Complexes) -> Floats:
    """By variable, in units of cost. Each row or cone shares its part among its variables."""
    # SciPy takes longer to load than a small problem that is no grid takes to solve.
    from scipy import sparse

    program, found = relaxed.program, relaxed.suggestion
    (values, columns, starts), (shapes, sizes) = program.rows(), program.cones()
    rows = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, program.columns))
    terms = rows @ (program.moments_at(point) - found.moments) * found.multipliers[: rows.shape[0]]
    parts = np.bincount(np.repeat(np.arange(len(sizes)), sizes), terms, len(sizes))
    parts = np.nan_to_num(np.abs(parts), posinf=0.0) * (shapes != Shape.SQUARE)

    by_cone = np.ones(len(columns)), columns, starts[np.append(0, np.cumsum(sizes))]
    cones = sparse.csr_array(by_cone, shape=(len(sizes), program.columns))
    names = enumerate(program.column_names())
    pairs = np.array([(k, x) for k, (factors, _) in names for x, _ in factors]).reshape(-1, 2)
    factors = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(program.columns, len(point)))
    members = (cones @ factors).sign()
    shares: Floats = members.T @ (parts / np.maximum(members.sum(axis=1), 1))
    return shares
