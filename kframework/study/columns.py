"""The columns of results."""

from collections import Counter
from collections.abc import Container, Iterable

LABELS = (
    *("problem", "mesh", "space", "integrator", "coefficient", "functional"),
    *("projection", "time_grid"),
)
SIZES = ("dt_entry", "tolerance", "n", "h", "dt", "steps", "rejected_steps", "dofs")
# Errors, each with rates in h and dt: "l2_error" has "l2_rate" and "l2_time_rate".
NORMS = ("l2", "h1", "max_l2", "max_h1", "nodal", "superclose")
ERRORS = tuple(f"{norm}_error" for norm in NORMS)
FURTHER_RATES = tuple(f"{norm}_{rate}" for norm in NORMS[2:] for rate in ("rate", "time_rate"))
MEASURES = (
    *("l2_error", "h1_error", "max_l2_error", "max_h1_error"),
    *("l2_rate", "h1_rate", "l2_time_rate", "h1_time_rate"),
    *("nodal_error", "superclose_error", *FURTHER_RATES),
    *("l2_norm", "energy", "s", "blow_up_time"),
    *("decay_rate", "lambda_1", "load_norm", "l2_radius", "h1_radius"),
    *("time_order", "space_degree", "reference", "reference_change", "compared_at"),
    *("solves", "seconds", "engine", "engine_reason", "status", "message"),
)
TEXT = (*LABELS, "dt_entry", "reference", "engine", "engine_reason", "status", "message")
HISTORY = (
    *("t", "l2_norm", "energy", "a", "l2_error", "h1_error"),
    *("lyapunov", "l2_bound", "energy_bound", "step_size", "s"),
)
EQUILIBRIA = ("energy", "a", "l2_norm", "stable", "searched_from", "searched_to")
ALL = {"cell", *LABELS, *SIZES, *MEASURES, *HISTORY, *EQUILIBRIA}
# Columns that give their name up to a parameter. Every new one belongs here, since studies may
# have a parameter of that name.
YIELDING = {"time_grid", "tolerance", "rejected_steps", "compared_at", "engine_reason", "step_size"}
YIELDING |= {"nodal_error", "superclose_error", *FURTHER_RATES, "functional", "blow_up_time"}


def name_parameters(keys: Iterable[str]) -> dict[str, str]:
    """A column for each "owner.name": the name, or owner_name where that would clash."""
    names = {key: key.partition(".")[2] for key in keys}
    uses, taken = Counter(names.values()), ALL - YIELDING
    return {
        key: name if uses[name] == 1 and name not in taken else key.replace(".", "_")
        for key, name in names.items()
    }


def own_column(name: str, parameters: Container[str]) -> str:
    """What one of our columns is called in a study with these parameters' columns."""
    return f"kframework_{name}" if name in YIELDING and name in parameters else name


def name_counts(keys: Iterable[str], parameters: Container[str]) -> dict[str, str]:
    """A column for each "count.name". Those with a space would clash with the report's own."""
    names = {key: key.partition(".")[2].replace(" ", "_") for key in keys}
    return {
        key: f"count_{name}" if name in ALL or name in parameters else name
        for key, name in names.items()
    }
