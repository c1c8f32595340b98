"""The constants that share out the work on the bound. No proof depends on them."""

# Solving a node.

# A node that will be split anyway needs its bound only to this share of its distance to the cutoff.
# With less accuracy, the binaries' values mislead the branching.
CUTOFF_SHARE = 0.01
# The same for a lifted node with no binary left.
LIFTED_SHARE = 0.002
# Relaxations are solved to this share of the wanted gap.
TOLERANCE_SHARE = 0.01
# More separated rows than this would slow every node for the sake of a few.
MOST_SEPARATIONS = 60
# Doubles leave a solver no more digits than this.
LEAST_TOLERANCE = 1e-9

# Open nodes.

# Solved relaxations are kept with their nodes only while fewer nodes than this are open.
KEPT_SOLUTIONS = 200
# They keep their warm starts until those have this many nonzeros in all, of about 60 bytes each.
KEPT_NONZEROS = 2e7

# Splitting on binaries.

# A binary's pseudo-costs are trusted after this many trials.
RELIABLE = 3
# Strong branching ends after this many trials in a row that beat none before them.
LOOKAHEAD = 4
# A line at β = 1 − ε frees about √ε of angle, so what closing it gains goes as this power of ε.
FUZZINESS_POWER = 0.5
# That ε counts as at least this, which is the noise of a solve.
LEAST_FUZZINESS = 1e-4
# Gains are shares of the distance to the cutoff. This is added to each, so that one side counts
# even if the other gains nothing.
LEAST_GAIN = 0.01
# The least weight of the newest trial in a pseudo-cost.
MEMORY = 0.1

# Lifts, tightening and splits on real quantities.

# A step has stalled if it closes less than the first share of the node's distance to the cutoff.
# Below the second it is slow: tightening then widens its choice, and a costly lift is undone.
STALLED, SLOW = 0.02, 0.2
# A lift takes this many new sites, or half as many as it has.
NEW_SITES = 2
# Tightening takes this many quantities at first.
FIRST_QUANTITIES = 12
# A split stays at least this share of the range away from its ends.
SPLIT_MARGIN = 0.25
# The yield of a step that may be tried again, but only for want of anything better.
FAINT = 1e-9
# Above the leaves, nodes are tightened only if their binaries' distances from 0 or 1 sum to less.
NEARLY_WHOLE = 0.5
# A step that competes with splitting gets one of these shares of all the work.
TRIAL_SHARE, PAYING_SHARE = 0.05, 0.7
# The weights of the newest step in a budget's gain and in a first yield. Older ones fade, because
# what pays changes with the depth.
BUDGET_MEMORY, YIELD_MEMORY = 0.2, 0.3
# A step counts as closing at most this share, so that one success cannot outbid all later steps.
MOST_COUNTED_SHARE = 0.95
# A range counts as at least this share of its limits' size, as doubles resolve it no better.
LEAST_RANGE_SHARE = 1e-3

# The same, where they are ranked by multipliers.

# A step counts as closing this much more, so that one failure does not end its turns.
HOPE = 0.004
# A lift in bulk takes at least this many sites, and tightening that many quantities.
BULK_SITES, RANKED_QUANTITIES = 6, 8
# A probe that leaves this share of a range is not repeated until the node is split.
IDLE_PROBE = 0.9
# Probes use the broad site's cuts where those make a solve at most so many times as dear.
BROAD_PROBES = 2.5
# A quantity's rank is multiplied by about the share that its last probe or split gained, plus this.
# With each round since, that factor grows by the second figure.
LEAST_HOPE, REVIVAL = 0.02, 1.3
# Probes use a node's lifts where those make a solve at most so many times as dear.
LIFTED_PROBES = 2.5
# Or else where the gap is so many times as wide without them, and then for that many quantities.
BLIND_PROBES, DEAR_QUANTITIES = 4.0, 4
# Probes leave the time for this many solves of their node.
SPARED_SOLVES = 2
# A split is the best of up to this many. Until one is tried, a part is thought to gain that.
TRIED_SPLITS, FIRST_SPLIT_SHARE = 3, 0.15
# A lift that makes solves at most so many times as dear is kept, since the gains of several add up.
CHEAP_LIFT = 1.5
# A split doubles all later work, so each side counts as up to so many solves.
# The second holds where lifts tend to close the gap.
SPLIT_HANDICAP, LATE_SPLIT_HANDICAP = 6.0, 50.0
# Local solves from a node's moments get this share of the work on the bound.
LOCAL_SHARE = 0.15

# Broad cuts above the leaves.

# A search that ends within this many solves is not worth a second relaxation.
BROAD_AFTER = 200
# A node gets them once it is within this many times their gain of the cutoff. They make a solve
# about half as dear again, and high in the tree few of them have their binaries fixed.
BROAD_ROOM = 3.0

# The lifting loop.

# A round is slow if it closes less than this share of the gap, and then the basis grows.
SLOW_ROUND = 0.1
# The loop gives up after so many rounds in a row that each close less than this share.
PATIENCE, IDLE_ROUND = 8, 0.01
# Tightening is repeated at once only if it left less than this share of the gap.
TIGHTENING_PAYS = 0.7
# A binary within this of 0 or 1 is whole. Within that, tightening comes before doubling the basis.
LIFT_WHOLE, LIFT_NEARLY_WHOLE = 1e-3, 0.05
# Early rounds only have to show which cuts are violated, and are solved to this share of the gap.
LOOSE_SHARE = 0.003
# For that, the gap counts as within these, so that a round is neither useless nor endless.
COUNTED_GAPS = 1e-7, 0.1
# Local solves in each round from points around the first moments.
DRAWS = 3

# Probing binaries.

# A node is probed once its distance to the cutoff is this share of what it was at the last probing.
PROBING_PROGRESS = 0.7
# Below this share of the root's distance, a subtree is too small to repay a probing.
LEAST_PROBED_ROOM = 0.2
# A change is probed again if it last raised the bound by this share of the present distance.
PROMISING_RISE = 0.7
# Windows widen while each change that they rule out takes less than this share of a whole solve.
WINDOW_YIELD = 0.7
# Windows are first tried on this many changes, and whole solves go in batches of as many. These end
# with a batch in which fewer than this share are ruled out, once they have taken this much work.
PROBING_BATCH, LEAST_RULED_OUT, FREE_PROBING_WORK = 16, 0.1, 30.0

# Priced windows.

# Windows divide a node that allows up to this many changes. With more there are too many sets whose
# windows overlap, and the node is split on its binaries until its parts allow fewer.
MOST_CHANGES = 2
# An anchor is solved to this share of the wanted gap. Multipliers from well inside their cones
# suit the windows better than the last digits would.
ANCHOR_SHARE = 0.1
# A window's bound is wanted to this share of the wanted gap.
WINDOW_ACCURACY = 0.02
# Beyond this share of the anchor's work, a window is no better than solving all the rows.
WIDEST_WINDOW = 0.4
# About how much dearer a window gets with each step of width.
WINDOW_GROWTH = 2.3
# One that cannot grow, as on an island, counts as this much dearer each time, so that it ends.
LEAST_GROWTH = 1.5
# Windows are dealt out in this many shares for each core, as they differ much in size.
SHARES_PER_CORE = 4
# A round widens this share of the open sets, or this many. A better point found in one round spares
# the sets of the next.
ROUND_SHARE, LEAST_ROUND = 0.25, 4
# A set is tried by a local solve once widening raises its bound by less than this share of what it
# seems to save, as that saving is then likely to be real.
SETTLED_RISE = 0.3
# An anchor below the cutoff gets the broad cuts if it leaves this many changes open, and its solve
# would take at most this many times as long. They make each window several times dearer.
LEAST_BROAD_CHANGES, BROAD_ANCHOR = 48, 10.0
