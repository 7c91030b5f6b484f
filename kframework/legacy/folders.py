"""What older folders lack, so that the report can read every folder as a new one."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

# Results of format 1 were computed with x[0] as x·0, and with x³⁻¹ as x^(3^(-1)).
ONCE_READ_OTHERWISE = re.compile(r"\[\s*0\s*\]|[⁰¹²³⁴-⁹]\s*[⁺⁻]")
MEASURES = {
    "l2_norm": ("‖U‖", "", "", "end"),
    "energy": ("‖∇U‖²", "", "", "end"),
    "l2_error": ("L² error", "‖{u} − U‖", r"\|{u}({t})-U^N\|", "end"),
    "h1_error": ("H¹ error", "‖∇({u} − U)‖", r"\|\nabla({u}({t})-U^N)\|", "end"),
    "max_l2_error": ("max L² error", "max ‖{u} − U‖", r"\max_j\|{u}(t_j)-U^j\|", "max"),
    "max_h1_error": ("max H¹ error", "max ‖∇({u} − U)‖", r"\max_j\|\nabla({u}(t_j)-U^j)\|", "max"),
    "nodal_error": ("nodal error", "maxᵢ |{u} − U|(xᵢ)", r"\max_i|{u}({t})-U^N|(x_i)", "end"),
    "superclose_error": ("superclose error", "‖∇(I{u} − U)‖", r"\|\nabla(I{u}({t})-U^N)\|", "end"),
}
FUNCTIONALS = {"energy": "‖∇u‖²", "l2": "‖u‖²", "integral": "∫ u"}


def completed_record(record: dict[str, Any], functionals: pd.Series) -> dict[str, Any]:
    """With the descriptions of its measures, and of the functionals that have these labels."""
    if "measures" in record:
        return record
    keys = "heading", "formula", "latex", "over_time"
    options = record.get("study", {}).get("options", {})
    return record | {
        "measures": {name: dict(zip(keys, words, strict=True)) for name, words in MEASURES.items()},
        "shown": list(dict.fromkeys(options.get("errors", ["l2_error", "h1_error"]))),
        "functionals": {label: _definition(label, record) for label in functionals.unique()},
    }


def _definition(label: str, record: dict[str, Any]) -> dict[str, Any]:
    if not (found := re.fullmatch(r"integral\(weight=(.*)\)", label, re.DOTALL)):
        return {"formula": FUNCTIONALS.get(label, ""), "parameters": {}, "functions": []}
    is_name = (
        not record["study_text"] and found[1].isidentifier() and found[1] not in ("x", "y", "z")
    )
    parameters = {"weight": found[1]}
    return {
        "formula": "∫ {weight}·u",
        "parameters": parameters,
        "functions": [*parameters] * is_name,
    }


def completed_frame(
    frame: pd.DataFrame, history: pd.DataFrame, columns: list[str], own: Callable[[str], str]
) -> pd.DataFrame:
    """With all of today's `columns`. `own` gives the name that each has in this frame."""
    if not (lacking := [name for name in columns if own(name) not in frame]):
        return frame
    # Their maxima are those of the recorded times.
    saw_all = frame["cell"].map(history["cell"].value_counts()) > frame["steps"]
    max_over = saw_all.map({True: "every step", False: "sampled steps"})
    max_over = max_over.where(frame["max_l2_error"].notna(), "")
    known = {"time_grid": "uniform", "functional": "energy", "max_over": max_over}
    known["boundary_treatment"] = "derivative"
    return frame.assign(**{own(name): known.get(name, float("nan")) for name in lacking})


def completed_history(history: pd.DataFrame) -> pd.DataFrame:
    return history if "s" in history else history.assign(s=history["energy"])


def is_misread(version: int, formula: str) -> bool:
    """Whether today's reading of a formula is not the one that the results were computed with."""
    return version == 1 and bool(ONCE_READ_OTHERWISE.search(formula))


def may_be_a_function(version: int, record: dict[str, Any], key: str, entry: str) -> bool:
    """Format 1 does not say which of a problem's data are Python functions."""
    could_be = version == 1 and not record["study_text"] and key in ("initial", "forcing")
    return could_be and entry.isidentifier()
