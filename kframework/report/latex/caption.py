"""A caption: the problem, what is fixed in the table, and what errors are measured against."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from ...analysis.error_parts import ADAPTIVE, COMPARED_AT
from ...plugin.fields import is_error
from .. import equation
from ..notation import Notation, figure, power_of_ten
from ..references import REFERENCES, sampling, timing
from ..selection import FAMILY, LEVEL, Selection, groups
from ..tables import has_expected_order
from ..typeset import tex
from ..typeset.atoms import joined
from .arrangement import STEPS, Table, all_axes
from .entries import in_order, in_words, size, step
from .measure import CAPTION_LINE, count_lines
from .names import Names, source_of

LONGEST_FORMULAS = 400, 60  # characters, tried in turn until the caption leaves room for rows
MOST_LINES = 22
OVER_TIME = {"max": "at its largest over the steps", "l2": "in the discrete $L^2$ norm over time"}
GLOSSARY = {  # of the measures' formulas
    "t_j": "$t_j$ are the times of the steps",
    "x_i": "$x_i$ are the nodes",
    "I{u}": "$I$ is the interpolation",
}


def caption(table: Table, selection: Selection, names: Names) -> str:
    """A sentence a line."""
    for longest in LONGEST_FORMULAS:
        writer = _Caption(table, Notation(selection, longest), names)
        if count_lines(text := writer.sentences(writer.problems()), CAPTION_LINE) <= MOST_LINES:
            return text
    return writer.sentences(["The data are too long to state here"])


class _Caption:
    def __init__(self, table: Table, notation: Notation, names: Names) -> None:
        self.table, self.notation, self.names = table, notation, names
        self.selection, self.cells = notation.selection, table.cells
        self.first = table.cells.iloc[0]

    def sentences(self, problems: list[str]) -> str:
        title = self.text(self.selection.title)
        sampled = sampling(self.selection, self.cells, self.shown())
        parts = [title, *problems, self.method(), self.measures(), sampled, self.rates()]
        parts += [self.expected()] * has_expected_order(self.selection, self.cells)
        parts += [timing(self.selection)] * ("seconds" in self.table.columns)
        return "\n".join(p if p.endswith((".", "?", "!")) else f"{p}." for p in parts if p)

    def text(self, words: object) -> str:
        return tex.escape(self.notation.text(words).strip())

    def is_fixed(self, axis: str) -> bool:
        return axis not in (*self.table.rows, *self.table.groups)

    def label(self, axis: str, cell: pd.Series) -> str:
        if axis == FAMILY:
            return self.mesh()
        return self.names.values.get((axis, cell[axis])) or self.text(cell[axis])

    def mesh(self) -> str:
        """Of a series of files, those that the table holds."""
        if name := self.names.values.get((FAMILY, self.first[FAMILY])):
            return name
        coarsest, *finer = self.cells.sort_values("h", ascending=False)["mesh"].unique()
        return self.text(" to ".join([coarsest, *finer[-1:]]))

    def problems(self) -> list[str]:
        sentences = []
        for cells in groups(self.cells, ["problem"]):
            cell = cells.iloc[0]
            is_named = (
                self.notation.names_problems or ("problem", cell["problem"]) in self.names.values
            )
            name = self.label("problem", cell) if is_named else "Problem"
            posed = equation.statement(self.notation, cell)
            clauses = [posed.equation, posed.boundary, posed.initial, *posed.data]
            sentences.append(f"{name}: {tex.prose(joined(clauses, '; '))}")
        return [*sentences, self.definitions()]

    def definitions(self) -> str:
        """Those of s, a and the parameters that the headings do not give."""
        notation, cells, parts = self.notation, self.cells, []
        for axis in (self.selection.functional, "coefficient", *self.selection.constants):
            for part in groups(cells, [axis]):
                cell = part.iloc[0]
                if axis == "coefficient":
                    prose = notation.coefficient(cell)
                elif axis == self.selection.functional:
                    prose = notation.functional(cell)
                else:
                    prose = equation.parameter(notation, part, axis)
                if self.is_fixed(axis):
                    parts.append(tex.prose(prose))
                elif name := self.names.values.get((axis, cell[axis])):
                    parts.append(f"{tex.prose(prose)} for {name}")
        for column in self.selection.constants:  # formulas keep the parameter's own symbol
            symbol, name = tex.math(notation.parameter(column)), self.names.columns.get(column)
            is_shown = not self.is_fixed(column) or column in self.table.columns
            if is_shown and name and name != symbol:
                parts.append(f"{name} stands for {symbol}")
        return f"Here {', '.join(parts)}" if parts else ""

    def method(self) -> str:
        selection, first = self.selection, self.first
        words = {"integrator": "scheme", "space": "space", FAMILY: "mesh"}
        if selection.varies("projection") or first["projection"] != "interpolate":
            words["projection"] = "$U^0$ by"
        if selection.varies(selection.time_grid) or first[selection.time_grid] != "uniform":
            words[selection.time_grid] = "time grid"
        if selection.varies(selection.treatment) or first[selection.treatment] != "derivative":
            words[selection.treatment] = "Dirichlet data imposed by their"
        parts = [f"{word} {self.label(a, first)}" for a, word in words.items() if self.is_fixed(a)]
        # With a series of files the study has one n, which no row or group shows.
        if first["n"] > 1 if selection.has_file_series else self.is_fixed(LEVEL):
            parts.append(f"$n = {first['n']}$")
        if self.is_fixed(LEVEL):
            parts += [f"$h = {size(first['h'])}$"] * (self.cells["h"].nunique() == 1)
        parts += self.steps()
        for key, rule in self.notation.study.get("quadrature", {}).items():
            integral = in_words(selection.measures[key].heading) if is_error(key) else key
            parts.append(f"{integral} by the {'degree-' * isinstance(rule, int)}{rule} rule")
        sentence = ", ".join(parts)
        return sentence[:1].upper() + sentence[1:]

    def steps(self) -> list[str]:
        selection, cells = self.selection, self.cells
        parts = [step(self.notation, cells)] if self.is_fixed("dt_entry") else []
        if (cells[selection.time_grid] != "uniform").any():
            parts.append(r"with $\Delta t$ the mean step")
        if cells[ADAPTIVE].any():
            parts.append(r"adaptive steps of at most $\Delta t$")
            if self.is_fixed(selection.tolerance):
                tolerance = power_of_ten(self.first[selection.tolerance])
                parts[-1] += f" with the tolerance {tex.math(tolerance)}"
        return parts

    def shown(self) -> list[str]:
        """The measures that the table has a column or a rate of."""
        selection, columns = self.selection, self.table.columns
        rated = [selection.rates[column][0] for column in columns if column in selection.rates]
        return [m for m in selection.measures if m in rated or selection.column(m) in columns]

    def measures(self) -> str:
        """The reference, and the formula of each measure shown."""
        measures, reference = self.selection.measures, REFERENCES.get(self.first["reference"])
        errors = [label for label in self.shown() if is_error(label) and reference]
        others = [label for label in self.shown() if not is_error(label)]
        u, time, parts = reference.latex if reference else "u", "t_N", []
        if errors and reference:
            parts = [f"Errors against {reference.words} ${u}$"]
            is_final = any(measures[error].over_time == "end" for error in errors)
            if is_final and pd.notna(compared_at := self.first[COMPARED_AT]):
                time = tex.math(figure(compared_at)).strip("$")
                parts[0] += f" at $t = {time}$ instead of $t_N$"
            parts[0] += f": {formulas}" if (formulas := self.formulas(errors, u, time)) else ""
        if formulas := self.formulas(others, u, time):
            parts.append(f"{'also' if parts else 'Shown:'} {formulas}")
        written = " ".join(measures[label].latex for label in (*errors, *others))
        terms = ["$U^N$ is the computed solution at the end time $t_N$"]
        terms += [words for symbol, words in GLOSSARY.items() if symbol in written]
        if not parts:
            return terms[0] if others or "s" in self.table.columns else ""
        return f"{'; '.join(parts)},\nwhere {', '.join(terms)}"

    def formulas(self, labels: list[str], u: str, time: str) -> str:
        stated = []
        for label in labels:
            heading, _, latex, over_time = self.selection.measures[label]
            name = self.names.columns.get(self.selection.column(label)) or in_words(heading)
            if latex := latex.replace("{u}", u).replace("{t}", time):
                stated.append(f"{name} {source_of(label, f'${latex}$')}")
            elif over_time != "end":
                stated.append(f"{name} {OVER_TIME[over_time]}")
        return ", ".join(stated)

    def rates(self) -> str:
        """A rate is from the next coarser cell of the study, which need not stand before it."""
        places = {place for axis in STEPS for place in self.unusual_neighbours(axis)}
        if not places:
            return ""
        listed = " or ".join(sorted(places, reverse=True))
        return f"Rates are from the next coarser run of the study, also if it is {listed}"

    def expected(self) -> str:
        orders = [
            " or ".join(f"{order:.3g}" for order in cells["time_order"].dropna().unique()) or "none"
            for cells in in_order(self.cells, self.table.groups, self.selection)
        ]
        listed = f"{', '.join(orders)}, from left to right" if len(set(orders)) > 1 else orders[0]
        return (
            r"For the singularity that solutions have at $t = 0$, the expected order of the "
            rf"largest error in $\Delta t$ is {listed}"
        )

    def unusual_neighbours(self, axis: str) -> Iterator[str]:
        """Where the coarser cells are that rates along this axis come from, if not just before."""
        selection, table, refined = self.selection, self.table, STEPS[axis]
        rates = {column for column, (_, step) in selection.rates.items() if step == refined}
        rated = self.cells[self.cells[[*rates & {*table.columns}]].notna().any(axis=1)]
        if rated.empty:
            return
        others = [other for other in all_axes(selection) if other != axis]
        series = selection.everything.groupby(others, dropna=False).ngroup()
        # Entries such as h and 0.1 may come in another order for each n.
        order = [cell for cells in in_order(self.cells, [axis], selection) for cell in cells.index]
        for number, cells in rated.groupby(series):
            sizes = selection.everything.loc[series == number, refined]
            shown = {cell: sizes[cell] for cell in order if cell in sizes.index}
            for cell in cells.index:
                coarser = sizes[sizes > sizes[cell]].min()
                before = [shown[other] for other in list(shown)[: list(shown).index(cell)]]
                if coarser not in shown.values():
                    yield "not shown"
                elif [other for other in before if other != sizes[cell]][-1:] != [coarser]:
                    yield "elsewhere in the table"
