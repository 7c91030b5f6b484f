"""The results of a study."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..common.errors import InputError
from ..storage.data import Data, Solution
from ..storage.files import read_data, write_data
from ..storage.folder import Folder
from ..study.columns import LABELS, own_column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..report.page import Do
    from ..report.selection import Selection


class Results:
    """What `run` and `load` return.

    The plots and tables take keywords that select cells by any column, as in
    `results.plot_convergence(coefficient="1 + s", n=[16, 32])`.
    """

    def __init__(self, data: Data) -> None:
        self._data = data

    @property
    def frame(self) -> pd.DataFrame:
        """One row a cell, failed cells included."""
        return self._data.frame

    @cached_property
    def history(self) -> pd.DataFrame:
        """One row for each recorded time of each cell that finished."""
        parameters = self.provenance["parameters"]
        ours = [own_column(name, parameters) for name in (*LABELS, "tolerance")]
        present = [name for name in ours if name in self.frame]  # older folders have fewer
        keys = ["cell", *present, *parameters, "dt_entry", "n", "h", "dt"]
        return self.frame[keys].merge(self._data.history, on="cell")

    @property
    def equilibria(self) -> pd.DataFrame:
        """One row for each equilibrium of each problem whose load is constant in time."""
        return self._data.equilibria

    @property
    def provenance(self) -> dict[str, Any]:
        """The study, and the versions of packages and plugins."""
        return self._data.provenance

    def solution(self, cell: int) -> Solution:
        """The `points`, `cells`, `times` and nodal `values` of the cell with this number.

        `values` has a row for each time. They are kept only with the option `solutions`.
        """
        if cell not in self._data.solutions:
            cause = (
                "it failed or does not exist"
                if self._data.solutions
                else 'run with solutions="final" or "all"'
            )
            raise InputError(f"no solution is kept for cell {cell}: {cause}")
        return self._data.solutions[cell]

    def save(self, folder: str | Path, report: bool = False) -> None:
        """Write a folder that `load` reads; with `report`, also the page, figures and LaTeX."""
        with Folder(folder, report) as opened:
            self._publish(opened)
            if report:
                self._publish_report(opened)

    def _publish(self, folder: Folder) -> None:
        folder.publish(partial(write_data, self._data))

    def _publish_report(self, folder: Folder, do: Do | None = None) -> None:
        from ..report.page import in_turn, publish_report

        publish_report(self._select({}), folder, do or in_turn)

    def _select(self, where: dict[str, Any]) -> Selection:
        from ..report.selection import Selection

        return Selection(self._data, where)

    def table(self, **where: Any) -> pd.DataFrame:
        """The columns that tell the cells apart, their errors and rates, and the `reference`."""
        from ..report import tables

        return tables.overview(self._select(where), with_reference=True)

    def summary(self, **where: Any) -> pd.DataFrame:
        """For each coefficient, the most accurate and cheapest scheme, or a `remark` why not."""
        from ..report import verdict

        return verdict.summary(self._select(where))

    def latex(
        self,
        *,
        rows: str | Sequence[str] | None = None,
        groups: str | Sequence[str] | None = None,
        columns: str | Sequence[str] | None = None,
        names: Mapping[Any, Any] | None = None,
        label: str | None = None,
        **where: Any,
    ) -> str:
        """Booktabs tables: by default n or dt down the rows, and the schemes side by side.

        :param rows: the axis of the study that runs down the rows, or several.
        :param groups: the one that runs across, with a group of columns for each value.
        :param columns: those of the frame to show in each group.
        :param names: display names, for labels and columns.
        :param label: for `\\ref`.
        """
        from ..report import latex

        given = {"rows": rows, "groups": groups, "columns": columns, "names": names, "label": label}
        layout = self._arranging(given, where)
        return "\n".join(latex.each_table(self._select(where), **layout))

    def _arranging(self, given: dict[str, Any], where: dict[str, Any]) -> dict[str, Any]:
        """Those of our keywords that are meant as ours. The others move to `where`."""
        ours: dict[str, Any] = {}
        for key, value in given.items():
            if isinstance(value, Iterator):
                value = list(value)
            if value is not None:
                (where if self._selects(key, value) else ours)[key] = value
            if (spare := f"kframework_{key}") in where and spare not in self.frame:
                ours[key] = where.pop(spare)
        return ours

    def _selects(self, keyword: str, value: Any) -> bool:
        """Whether the study has a column of this name that could hold the value or values."""
        if keyword not in self.frame or isinstance(value, Mapping):
            return False
        if not pd.api.types.is_numeric_dtype(self.frame[keyword]):
            return True
        values = value if pd.api.types.is_list_like(value) else [value]
        return not all(isinstance(item, str) for item in values)

    def plot_convergence(self, error: str = "l2_error", against: str = "", **where: Any) -> Figure:
        """An error against "h" or "dt" (by default whichever varies), or against "dofs"."""
        return _plots().convergence(self._select(where), error, against)

    def plot_work(self, error: str = "l2_error", against: Any = None, **where: Any) -> Figure:
        """An error against "solves", "work" (solves times unknowns) or "seconds"."""
        against = self._arranging({"against": against}, where).get("against", "")
        return _plots().work(self._select(where), error, against)

    def plot_history(self, quantity: str = "l2_norm", bounds: bool = True, **where: Any) -> Figure:
        """A column of `history` over time for the finest cells, with its a priori bounds if any."""
        return _plots().history(self._select(where), quantity, bounds)

    def plot_coefficients(self, **where: Any) -> Figure:
        """a(s) over the values of s visited."""
        return _plots().coefficients(self._select(where))

    def plot_solution(self, *, times: Any = None, **where: Any) -> Figure:
        """The final solution of one of the finest cells, for each problem and mesh.

        With `times`, the kept states nearest to them, side by side, for each of the finest cells.
        """
        if ours := self._arranging({"times": times}, where):
            return _plots().snapshots(self._select(where), ours["times"])
        return _plots().solution(self._select(where))

    def __repr__(self) -> str:
        from ..report import tables

        selection = self._select({})
        table = tables.as_text(selection, tables.overview(selection)).to_string(index=False)
        return "\n".join([selection.title, table, *tables.notes(selection)])

    def _repr_html_(self) -> str:
        from ..report.page import notebook_table

        return notebook_table(self._select({}))


def _plots() -> Any:
    from ..report import plots  # Matplotlib is slow to import

    return plots


def load(folder: str | Path) -> Results:
    """Read a folder written by `kframework run` or `Results.save`, of this or an older release."""
    return Results(read_data(Path(folder)))
