"""The constants that share out threads, workers, time and memory. No proof depends on them."""

# The turns of points and proof.

# Before the proof, points get this share of what probing the root will take, up to this much work.
HEAD_START, MOST_HEAD_START = 0.5, 20.0
# Where the advice chooses the splits and nothing is probed, they get this many root solves.
UNPROBED_HEAD_START = 2.0
# Then they get the first share of the proof's work while they improve, and else the second.
PAYING_POINT_SHARE, IDLE_POINT_SHARE = 0.3, 0.05
# They get as much as the proof once this much work has left so wide a gap, as points then count.
LONG_PROOF, WIDE_GAP = 20.0, 0.002
# A node is rounded at once if its binaries' distances from 0 or 1 sum to less than this.
ROUNDED_BELOW = 1.0
# Tightening at the root of a search over binaries seldom pays, and gets this share of the work.
ROOT_SHARE = 0.2
# How often an idle thread looks at the clock.
IDLE_SECONDS = 0.05
# Looking for points pays until its work is this many times what it was at its last gain.
POINT_PATIENCE = 3

# Stopping, saving and memory.

# How often signal handlers get to run, and the memory is looked at.
WAKE_SECONDS, MEMORY_SECONDS = 0.05, 0.25
# A search that is told to stop has this long to certify what it has. Then it is left behind, and
# ends by itself when its step does.
GRACE_SECONDS = 0.8
# Saves come at this share of the time so far, within these seconds, so a kill loses little.
SAVE_SHARE, SAVE_SECONDS = 0.25, (1.0, 15.0)
# Memory is short below the first share of what was free at the start, and out below the second.
SHORT_SHARE, OUT_SHARE = 0.15, 0.04

# Clusters.

# Long enough for a scheduler that is starting, and short enough for a wrong address to fail soon.
CONNECT_SECONDS = 8
# Asking for an answer is cheap. Counting the workers takes a call to the scheduler.
POLL_SECONDS, RECOUNT_SECONDS = 0.01, 2.0
# Pieces are short while some threads would otherwise have too few nodes, and then longer.
SHORT_PIECE, LONG_PIECE = 0.3, 2.0
# Enough nodes to keep a worker busy for a long piece.
NODES_PER_PIECE = 32
# Probes are handed out in pieces of about these seconds, but only if they take this long in all.
PROBE_PIECE, LEAST_PROBE_WORK = 3.0, 0.3
# A client gets this long to close, so that a lost scheduler cannot hold up the answer.
CLOSE_SECONDS = 0.5

# Large grids.

# The first level seldom leaves less than this share of the gap that cones alone do.
FIRST_LEVEL_SHARE = 0.05
# The broad cuts take its place if they are expected to need at most this share of the time left.
BROAD_TIME_SHARE = 0.5
