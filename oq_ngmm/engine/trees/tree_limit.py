"""How many branches the engine holds in a set."""

from oq_ngmm.base.errors import InputError

MAX_TREE_BRANCHES = 183


def too_many_branches(count: int) -> InputError:
    """Our error in place of the engine's bare IndexError."""
    return InputError(
        f"{count:,} branches are too many: the engine holds {MAX_TREE_BRANCHES} in a set. For more, run "
        "`oq-ngmm hazard`, whose --reduce chooses a few weighted branches for the engine."
    )
