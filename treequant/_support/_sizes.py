"""The sample sizes and budgets of work that the library chooses for itself."""

from typing import NamedTuple

# Samples: enough for their purpose, and no more.

# Paths whose deviations standardize the components, to about half a percent.
STANDARDIZING_PATHS = 2**14

# Paths that show the size of each component's numbers.
ROUGH_PATHS = 2**7

# Paths of a regression on the past: all their values, and the fewest and most of them.
REGRESSION_VALUES = 2**20
FEWEST_REGRESSION_PATHS = 2**12
MOST_REGRESSION_PATHS = 2**15

# Entries of the regressions of all stages' forecasts that are kept: 128 MB.
REGRESSION_ENTRIES = 2**24

# A lattice has its paths drawn already, so its regression can afford more values.
LATTICE_REGRESSION_VALUES = 2**24

# Draws of a stage's nodes together, and the fewest and most of one node.
STAGE_DRAWS = 2**17
FEWEST_NODE_DRAWS = 2**12
MOST_NODE_DRAWS = 2**16

# Wide draws are limited by their values: of a stage, and the fewest and most of one node.
STAGE_VALUES = 2**24
FEWEST_NODE_VALUES = 2**18
MOST_NODE_VALUES = 2**22


# However wide, a node gets these: sampling then adds about 1 % for five children.
FEWEST_WIDE_DRAWS = 2**9

# Values of the paths that matching takes a stage's law from, and of one stage's draws.
GOAL_VALUES = 2**23

# The fewest such paths, and the most. Even ones go further than independent ones.
FEWEST_GOAL_PATHS = 2**11
MOST_EVEN_GOAL_PATHS = 2**14
MOST_GOAL_PATHS = 2**16

# Matching's draws of a stage's nodes together, and the most of one node.
GOAL_STAGE_DRAWS = 2**14
MOST_GOAL_DRAWS = 2**13

# Entries of the exact conditional covariances that are averaged into a stage's.
COVARIANCE_ENTRIES = 2**22

# With more entries than this, 256 MB, covariances come from draws even where they are declared.
MOST_COVARIANCE_ENTRIES = 2**25

# Values of the paths that `diagnose` draws, and the fewest and most paths.
DIAGNOSIS_VALUES = 2**22
FEWEST_DIAGNOSIS_PATHS = 2**11
MOST_DIAGNOSIS_PATHS = 2**16

# Draws after one history in each count of its outcomes.
MOST_COUNTED_DRAWS = 2**15

# The beginning of a large sample, which finds the cells that the rest refines.
PILOT_POINTS = 2**12

# Points that stand for a normal vector: for a rough curve, for means, and for medians.
ROUGH_NORMAL_POINTS = 2**11
MEAN_NORMAL_POINTS = 2**13
MEDIAN_NORMAL_POINTS = 2**15

# Lines of integration that rank a normal vector's quantizers, and that finish the best.
RANKING_LINES = 2**10
FINISHING_LINES = 2**14

# Lines times children of all the distinct nodes of a stage, in the Gaussian formula.
FORMULA_CROSSINGS = 2**22

# Draws times children of one of the bracket's transport problems, which take milliseconds.
BRACKET_PAIRS = 2**16

# Draws, and steps of transport, that learning all guides may take: a few seconds each.
GUIDE_DRAWS = 2**23
GUIDE_STEPS = 2**29

# Paths drawn to value a decision, and the fewest that should fall in a tail that counts.
COSTED_PATHS = 2**11
TAIL_PATHS = 2**6

# Tasks: some tens of milliseconds, which outweighs handing them to a thread. Each task has its own
# seed, so changing one of these may change seeded results.

# Values drawn and clustered, or pairs costed, in one task.
TASK_VALUES = 2**19

# Matching's draws come after many histories each, which costs more.
GOAL_TASK_VALUES = 2**18


# Children drawn at random, and nodes of a larger tree clustered.
TASK_CHILDREN = 2**16
TASK_NODES = 2**15

# Nodes times remaining stages whose uncertainty is measured at once.
UNCERTAINTY_BATCH = 2**9

# Lines times children integrated in one task.
TASK_CROSSINGS = 2**17

# Pairs of a lattice's branches, and of a path and a node.
TASK_BRANCH_PAIRS = 2**21
TASK_PATH_PAIRS = 2**26

# So many pairs of subtrees share out well; beyond the second, their matrix is too large.
ENOUGH_SUBTREE_PAIRS = 2**12
MOST_SUBTREE_PAIRS = 2**22

# Entries of one linear program that looks for arbitrage. Larger ones solve more slowly.
ARBITRAGE_ENTRIES = 2**12

# A user's `cost` may take microseconds a path or minutes. So it gets few calls, of several paths.
MOST_COST_CALLS = 2**5
FEWEST_COST_PATHS = 2**4

# Batches: they bound the memory, and the time until Ctrl-C is heard.

# Values of a temporary array: 8 MB. Even paths are transformed in place, so take more.
BATCH_VALUES = 2**20
EVEN_BATCH_VALUES = 2**22

# Values drawn for one run of Algorithm 1's steps.
DESCENT_VALUES = 2**21

# Values that the bracket holds for its paths, and for one stage's draws of them all.
BRACKET_PATH_VALUES = 2**24
BRACKET_DRAW_VALUES = 2**26

# Operations of one compiled call: about a tenth of a second.
CALL_OPERATIONS = 2**27

# A clustering or transport problem with more pairs runs in a thread that can be abandoned.
INTERRUPTIBLE_PAIRS = 2**19

# So does the work on a matrix with more columns.
INTERRUPTIBLE_COLUMNS = 2**10


class Ration(NamedTuple):
    """How a process's wide draws are dealt out to a tree's nodes."""

    share_a_child: float = 1.0  # of the usual values, until a node has them all
    enough_a_child: int = FEWEST_WIDE_DRAWS  # so that nodes of few children need fewer than that
    task_nodes: int = 1  # the fewest, where a stage has enough of them


# No rare event hides in a copula form, and each call goes through its whole factor.
COPULA_RATION = Ration(share_a_child=1 / 32, enough_a_child=2**7, task_nodes=6)
