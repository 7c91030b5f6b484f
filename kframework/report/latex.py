"""Booktabs tables in the paper's layout."""

import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..analysis.error_parts import ADAPTIVE, COMPARED_AT
from ..analysis.rates import RATES
from .references import ERRORS, REFERENCES
from .selection import LEVEL, Selection, groups
from .tables import number

_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "-": "-{}",  # two would join into a dash
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "…": r"\dots{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "€": r"\texteuro{}",
    **{
        sign: f"${command}$"
        for sign, command in {
            "−": "-",
            "·": r"\cdot",
            "×": r"\times",
            "≤": r"\le",
            "≥": r"\ge",
            "‖": r"\|",
            "∇": r"\nabla",
            "√": r"\surd",
            "∞": r"\infty",
            "′": "'",
            "→": r"\to",
            "±": r"\pm",
        }.items()
    },
}
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvc", strict=True))
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"  # those with a command of their name


def escape(text: str) -> str:
    """Text that pdfLaTeX prints as it is; a character it has no glyph for, by its code."""
    return "".join(map(_character, " ".join(text.split())))


def _character(c: str) -> str:
    if c in _ESCAPES:
        return _ESCAPES[c]
    if " " <= c <= "~":
        return c
    if c in _GREEK:
        name = unicodedata.name(c).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if c.islower() else name.title()}$"
    plain, kind = unicodedata.normalize("NFKD", c), unicodedata.decomposition(c)
    if kind.startswith(("<super>", "<sub>")):
        return f"\\text{'super' if kind.startswith('<super>') else 'sub'}script{{{escape(plain)}}}"
    if len(plain) == 2 and plain[0].isascii() and plain[1] in _ACCENTS:
        return f"\\{_ACCENTS[plain[1]]}{{{plain[0].strip()}}}"
    return f"{{[U+{ord(c):04X}]}}"


def tables(selection: Selection) -> str:
    return "\n".join(each_table(selection))


def document(parts: list[str]) -> str:
    body = "".join(part + "\\clearpage\n" * (i % 8 == 7) for i, part in enumerate(parts))
    preamble = "\\documentclass{article}\n\\usepackage{booktabs}\n"
    return f"{preamble}\\begin{{document}}\n{body}\\end{{document}}\n"


def each_table(selection: Selection) -> Iterator[str]:
    """One for each series in h, in dt, and in the tolerance."""
    if selection.varies(tolerance := selection.tolerance):
        others = [axis for axis in selection.varying if axis != tolerance]
        named = [a for a in selection.axes if a in (*others, "coefficient", "integrator")]
        for series in groups(
            selection.frame[selection.frame[ADAPTIVE]], [*others, LEVEL, "dt_entry"]
        ):
            caption = f"{selection.title}: {selection.name_row(series.iloc[0], [*named, LEVEL])}"
            yield _table(
                series.sort_values(tolerance, ascending=False), tolerance, caption, selection
            )
    for step in selection.refinements or ["h"] * (not selection.varies(tolerance)):
        fixed = "dt_entry" if step == "h" else LEVEL
        named = [
            a for a in selection.axes if a in (*selection.varying, "coefficient", "integrator")
        ]
        for series in groups(selection.frame, [*selection.varying, fixed]):
            caption = f"{selection.title}: {selection.name_row(series.iloc[0], [*named, fixed])}"
            yield _table(series.sort_values(step, ascending=False), step, caption, selection)


def _table(series: pd.DataFrame, step: str, caption: str, selection: Selection) -> str:
    columns = {"l2_norm": r"$\|U^N\|$", "energy": r"$\|\nabla U^N\|^2$", "decay_rate": "Decay rate"}
    caption = escape(caption[:1000])
    if selection.has_errors and (reference := REFERENCES.get(series["reference"].iloc[0])):
        caption += f". Errors against {reference.words} ${reference.latex}$"
        time = "t_N"
        if pd.notna(compared_at := series[COMPARED_AT].iloc[0]):
            time = _mathematics(f"{compared_at:.10g}").strip("$")
            caption += f" at $t = {time}$ instead of $t_N$"
        columns = {}
        for norm in selection.norms:
            formula = ERRORS[f"{norm}_error"].latex.format(u=reference.latex, t=time)
            columns[selection.column(f"{norm}_error")] = f"${formula}$"
            if step in RATES:
                columns[selection.column(f"{norm}_{RATES[step]}")] = "Rate"
    if step not in RATES:
        columns |= {"steps": "Steps", "solves": "Solves"}
    lines = []
    for row in series.to_dict("records"):
        cells = [_mathematics(number(name, row[name], selection.decimals)) for name in columns]
        if row["status"] != "ok":
            cells = [f"\\multicolumn{{{len(columns)}}}{{c}}{{failed}}"]
        lines.append(
            " & ".join(
                [
                    _size(row[step])
                    if step in RATES
                    else _mathematics(np.format_float_scientific(row[step], trim="-")),
                    *cells,
                ]
            )
            + r" \\"
        )
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering",
            f"\\caption{{{caption}}}",
            r"\smallskip",
            *[r"\footnotesize\setlength{\tabcolsep}{3pt}"] * (len(columns) > 4),
            f"\\begin{{tabular}}{{{'c' * (len(columns) + 1)}}}",
            r"\toprule",
            " & ".join([{"h": "$h$", "dt": "$k$"}.get(step, "Tolerance"), *columns.values()])
            + r" \\",
            r"\midrule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
            "\\end{table}\n",
        ]
    )


def _size(value: float) -> str:
    whole = round(1 / value)
    return (
        f"$1/{whole}$"
        if whole > 1 and abs(whole * value - 1) < 1e-12
        else _mathematics(f"{value:.4g}")
    )


def _mathematics(text: str) -> str:
    digits, _, exponent = text.partition("e")
    return f"${digits} \\times 10^{{{int(exponent)}}}$" if exponent else f"${text}$" if text else ""
