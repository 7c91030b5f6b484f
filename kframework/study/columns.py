"""The columns of results."""

from collections import Counter
from collections.abc import Iterable

LABELS = ("problem", "mesh", "space", "integrator", "coefficient", "projection")
SIZES = ("dt_entry", "n", "h", "dt", "steps", "dofs")
MEASURES = (
    *("l2_error", "h1_error", "max_l2_error", "max_h1_error"),
    *("l2_rate", "h1_rate", "l2_time_rate", "h1_time_rate"),
    *("l2_norm", "energy", "decay_rate", "lambda_1", "load_norm", "l2_radius", "h1_radius"),
    *("time_order", "space_degree", "reference", "reference_change", "compared_at"),
    *("solves", "seconds", "engine", "engine_reason", "status", "message"),
)
TEXT = (*LABELS, "dt_entry", "reference", "engine", "engine_reason", "status", "message")
HISTORY = (
    *("t", "l2_norm", "energy", "a", "l2_error", "h1_error"),
    *("lyapunov", "l2_bound", "energy_bound"),
)
EQUILIBRIA = ("energy", "a", "l2_norm", "stable", "searched_from", "searched_to")
_TAKEN = {"cell", "s", *LABELS, *SIZES, *MEASURES, *HISTORY, *EQUILIBRIA}


def name_parameters(keys: Iterable[str]) -> dict[str, str]:
    """A column for each "owner.name": the name, or owner_name where that would clash."""
    names = {key: key.partition(".")[2] for key in keys}
    uses = Counter(names.values())
    return {
        key: name if uses[name] == 1 and name not in _TAKEN else key.replace(".", "_")
        for key, name in names.items()
    }
