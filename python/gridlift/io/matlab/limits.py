"""Bounds on the work that a case file can ask for. Each lies far above any real grid."""

MAX_DEPTH = 40
"""Brackets, signs and `if` blocks inside one another."""

MAX_ARRAY_CELLS = 20_000_000
"""Cells of one array."""

MAX_TOTAL_CELLS = 100_000_000
"""Cells of all the arrays that a file writes down or computes."""

MAX_TOKENS = 2_000_000
"""Names, numbers and symbols outside rows of plain numbers."""
