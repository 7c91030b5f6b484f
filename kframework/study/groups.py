"""Whether a mesh has the physical groups that `neumann` names."""

import numpy as np

from ..common.errors import InputError, suggest
from ..formulas.conditions import Condition
from ..geometry.grid import Grid
from ..geometry.groups import Groups

MOST_LISTED = 40


def check_group(condition: Condition, grid: Grid, mesh: str) -> str:
    """A notice if Γ_N may differ from what is meant; else ""."""
    groups, name = grid._groups, condition.text.strip()
    tags = groups.tags_of(name) if groups else None
    if not condition.group:
        if not tags:
            return ""
        return (
            f"neumann = '{name}' is read as a condition, and not as the group of that name in "
            f"'{mesh}'; for the group, give its number, {tags[0]}"
        )
    if not groups:
        raise InputError(
            f"{condition.fault.rstrip('.')}. Nor can it be a group: the mesh '{mesh}' has no "
            "physical groups, which are read from Gmsh files alone"
        )
    if not np.isin(groups.tags, tags or []).any():
        raise InputError(f"{_cause(condition, groups, grid.dimension, mesh)} {_listing(groups)}")
    if not np.isin(groups.strays, tags or []).any():
        return ""
    return (
        f"the group '{name}' of '{mesh}' lies only partly on the boundary. Γ_N gets that part, "
        "and no flux is applied inside the domain"
    )


def _cause(condition: Condition, groups: Groups, dimension: int, mesh: str) -> str:
    if (tags := groups.tags_of(name := condition.group)) is None:
        near = suggest(name, groups.names)
        if near.startswith("Did") or not set(name) & set("=<>≤≥≠"):
            return f"'{mesh}' has no group '{name}'.{f' {near}' * near.startswith('Did')}"
        return f"{condition.fault.rstrip('.')}. Nor is it a group of '{mesh}'."
    if not tags:
        why = f"it is not made of {('points', 'curves', 'surfaces')[dimension - 1]}"
    elif np.isin(groups.strays, tags).any():
        why = "it lies inside the domain or apart from it (for a slit, set merge = false)"
    else:
        why = "it is empty, as Mesh.SaveAll leaves all groups in Gmsh's format 2"
    return f"the group '{name}' of '{mesh}' has no boundary facet: {why}."


def _listing(groups: Groups) -> str:
    present, kinds = set(groups.tags.tolist()), dict[bool, list[str]]()
    for name, tags in groups.names.items():
        kinds.setdefault(present.isdisjoint(tags), []).append(f"'{name}'")
    on, off = (
        ", ".join(names[:MOST_LISTED]) + ", …" * (len(names) > MOST_LISTED)
        for names in (kinds.get(key, ["none"]) for key in (False, True))
    )
    return f"Its groups on the boundary: {on}; elsewhere: {off}."
