"""Power grids: their data, the problems stated on them, and what the engine can use of them."""
