"""The sample sizes and budgets of work that several modules share."""

from typing import NamedTuple

# Samples: enough for their purpose, and no more.

# Paths of a regression on the past: all their values, and the fewest and most of them.
REGRESSION_VALUES = 2**20
FEWEST_REGRESSION_PATHS = 2**12
MOST_REGRESSION_PATHS = 2**15

# Draws of a stage's nodes together, and the fewest and most of one node.
STAGE_DRAWS = 2**17
FEWEST_NODE_DRAWS = 2**12
MOST_NODE_DRAWS = 2**16

# However wide, a node gets these: sampling then adds about 1 % for five children.
FEWEST_WIDE_DRAWS = 2**9

# Draws times children of one of the bracket's transport problems, which take milliseconds.
BRACKET_PAIRS = 2**16

# Tasks: some tens of milliseconds, which outweighs handing them to a thread. Each task has its own
# seed, so changing one of these may change seeded results.

# Values drawn and clustered, or pairs costed, in one task.
TASK_VALUES = 2**19

# Children drawn at random, and nodes of a larger tree clustered.
TASK_CHILDREN = 2**16
TASK_NODES = 2**15

# Pairs of a lattice's branches, and of a path and a node.
TASK_BRANCH_PAIRS = 2**21
TASK_PATH_PAIRS = 2**26

# Batches: they bound the memory, and the time until Ctrl-C is heard.

# Values of a temporary array: 8 MB. Even paths are transformed in place, so take more.
BATCH_VALUES = 2**20
EVEN_BATCH_VALUES = 2**22

# Operations of one compiled call: about a tenth of a second.
CALL_OPERATIONS = 2**27

# A clustering or transport problem with more pairs runs in a thread that can be abandoned.
INTERRUPTIBLE_PAIRS = 2**19


class Ration(NamedTuple):
    """How a process's wide draws are dealt out to a tree's nodes."""

    share_a_child: float = 1.0  # of the usual values, until a node has them all
    enough_a_child: int = FEWEST_WIDE_DRAWS  # so that nodes of few children need fewer than that
    task_nodes: int = 1  # the fewest, where a stage has enough of them


# No rare event hides in a copula form, and each call goes through its whole factor.
COPULA_RATION = Ration(share_a_child=1 / 32, enough_a_child=2**7, task_nodes=6)
