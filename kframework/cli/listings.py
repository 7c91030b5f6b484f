"""What is installed."""

import sys
import tomllib
from contextlib import suppress
from typing import Any

from ..plugin.registry import Entry, Registry, parameters_of
from ..plugin.spaces import orders_of
from ..stepping.trial_problem import HEREDITARY_PROBLEMS
from ..stepping.trials import Trial
from ..study.bundled import bundled
from ..terms import FEATURES
from .console import show_table

LIMITED = {"sav": "only s = UᵀKU, a local g", "strang": "only a local g, no ε"}


def show_plugins(registry: Registry) -> None:
    headings = "kind", "name", "parameters", "order", "origin", "takes"
    entries = sorted(registry.entries, key=lambda entry: entry.kind)
    rows = [(e.kind, e.name, _parameters(e), _order(e), e.origin.label, _takes(e)) for e in entries]
    show_table(
        headings, rows, words=headings, groups=["kind", "origin"], wrapped=["parameters", "takes"]
    )
    for problem in [*registry.problems, *registry.notices]:
        print(f"Note: {problem}", file=sys.stderr)


def _parameters(entry: Entry) -> str:
    found = parameters_of(entry.cls).items()
    return ", ".join(key if p.default is p.empty else f"{key}={p.default}" for key, p in found)


def _order(entry: Entry) -> str:
    """With the default parameters, on which it may depend."""
    plugin: Any = entry.cls
    if entry.kind == "space":
        with suppress(Exception):  # by the class alone, since it may need parameters
            orders = zip(orders_of(object.__new__(plugin)) or (), ("L²", "H¹"), strict=False)
            return ", ".join(f"{order:g} ({norm})" for order, norm in orders if order)
    if entry.kind != "integrator":
        return ""
    try:
        order = plugin().order
    except Exception:
        order = plugin.order
    if callable(order):
        with suppress(Exception):
            at_one, at_half = order(1), order(0.5)
            return f"{at_one:g}" + f" ({at_half:g} at α = ½)" * (at_half != at_one)
    return str(order) if isinstance(order, int | float) else "?"


def _takes(entry: Entry) -> str:
    """The features that a scheme passes the trial for, with its default parameters."""
    if entry.kind != "integrator":
        return ""
    if entry.built_in:  # the tests have tried them
        is_hereditary = not isinstance(getattr(entry.cls, "memory", 1), int)
        return LIMITED.get(entry.name, "all") + "; also caputo, kernel" * is_hereditary
    try:
        trial = Trial(scheme := entry.cls())
        history = [
            k
            for k, basic in HEREDITARY_PROBLEMS.items()
            if not Trial(scheme, basic).judge().refusal
        ]
        taken = [feature.name for feature in FEATURES if not trial.judge(feature).refusal]
    except (Exception, SystemExit):
        return "?"
    lacking = [feature.name for feature in FEATURES if feature.name not in taken]
    if len(lacking) < len(taken):  # "reactions" then stands for those that depend on t too
        lacking = [name for name in lacking if not any(name.startswith(f"{k} ") for k in lacking)]
        words = f"all but {', '.join(lacking)}" if lacking else "all"
    else:
        words = ", ".join(taken) or "the basics only"
    return words + f"; also {', '.join(history)}" * bool(history)


def show_studies() -> None:
    titles = {
        name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in bundled().items()
    }
    show_table(("study", "title"), titles.items(), words=["study", "title"])
