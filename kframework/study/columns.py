"""The columns of results."""

from collections import Counter
from collections.abc import Container, Iterable

from ..legacy.names import FIRST_COLUMNS, SECOND_COLUMNS
from ..plugin.fields import ERROR_LABEL, is_error

LABELS = (
    *("problem", "mesh", "space", "integrator", "coefficient", "functional"),
    *("projection", "time_grid", "boundary_treatment"),
)
SIZES = ("dt_entry", "tolerance", "n", "h", "dt", "steps", "rejected_steps", "dofs")
RATES = {"h": "rate", "dt": "time_rate"}
# The measures of every row. Those of the history are there whether or not a study lists them.
ERRORS = tuple(f"{norm}_error" for norm in ("l2", "h1", "max_l2", "max_h1", "nodal", "superclose"))
STANDARD = ("l2_norm", "energy", *ERRORS)
EVERY_STEP, SAMPLED = "every step", "sampled steps"  # the values of `max_over`


def rate_of(error: str, step: str) -> str:
    """The column of an error's rate in "h" or "dt": lp_error(p=4) has lp_rate(p=4)."""
    return ERROR_LABEL.sub(lambda found: f"{found[1]}_{RATES[step]}", error, count=1)


def with_rates(measure: str) -> list[str]:
    return [measure, *(rate_of(measure, step) for step in RATES if is_error(measure))]


MEASURES = (
    *("l2_error", "h1_error", "max_l2_error", "max_h1_error"),
    *("l2_rate", "h1_rate", "l2_time_rate", "h1_time_rate"),
    *("nodal_error", "superclose_error", *(rate_of(e, step) for e in ERRORS[2:] for step in RATES)),
    *("l2_norm", "energy", "s", "blow_up_time"),
    *("decay_rate", "decay_power", "lambda_1", "load_norm", "l2_radius", "h1_radius"),
    *(
        "time_order",
        "space_degree",
        "reference",
        "reference_change",
        "compared_at",
        "max_over",
        "digits",
    ),
    *("solves", "seconds", "engine", "engine_reason", "status", "message"),
)
TEXT = (
    *LABELS,
    "dt_entry",
    "reference",
    "max_over",
    "engine",
    "engine_reason",
    "status",
    "message",
)
HISTORY = (
    *("t", "l2_norm", "energy", "a", "l2_error", "h1_error"),
    *("lyapunov", "l2_bound", "energy_bound", "step_size", "s"),
)
EQUILIBRIA = ("energy", "a", "l2_norm", "stable", "searched_from", "searched_to")
ALL = {"cell", *LABELS, *SIZES, *MEASURES, *HISTORY, *EQUILIBRIA}


def name_parameters(keys: Iterable[str]) -> dict[str, str]:
    """A column for each "owner.name": the name, or owner_name where that would clash."""
    names = {key: key.partition(".")[2] for key in keys}
    uses = Counter(names.values())
    return {
        key: name if uses[name] == 1 and name not in FIRST_COLUMNS else key.replace(".", "_")
        for key, name in names.items()
    }


def own_column(name: str, theirs: Container[str]) -> str:
    """What one of our columns is called beside those of these parameters and counts."""
    return f"kframework_{name}" if name in theirs and name not in FIRST_COLUMNS else name


def name_records(keys: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """A column for each "record.name". It gives way to every other."""
    columns, taken = dict[str, str](), {*ALL, *taken}
    for key in dict.fromkeys(keys):
        name = key.partition(".")[2].replace(" ", "_")
        while name in taken:
            name = f"record_{name}"
        columns[key] = name
        taken.add(name)
    return columns


def name_counts(keys: Iterable[str], parameters: Container[str]) -> dict[str, str]:
    """A column for each "count.name". Those with a space would clash with the report's own."""
    names = {key: key.partition(".")[2].replace(" ", "_") for key in keys}
    return {
        key: f"count_{name}" if name in SECOND_COLUMNS or name in parameters else name
        for key, name in names.items()
    }
