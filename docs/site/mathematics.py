"""A Sphinx extension that typesets at build time, as MathML, which needs no script or font."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

# What Unicode cannot raise or lower, and prose therefore writes as u_t, Γ_D, D^α or t^(−α).
SCRIPT = re.compile(r"(?<=[uΓe])_([tDNd])\b|\^\(((?:[^()]|\([^()]*\))*)\)|\^([α½¼γ]|[a-z]+\b)")


def _mathml(latex: str, node: nodes.Element, display: str) -> str:
    markup = convert(latex.strip(), display=display)
    if unknown := re.findall(r"\\[a-zA-Z]+", markup):  # the converter lets them through as text
        logging.getLogger(__name__).warning("cannot typeset %s", unknown[0], location=node)
    return markup


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_mathml(node.astext(), node, "inline"))
    raise nodes.SkipNode


def _displayed(writer: HTML5Translator, node: nodes.math_block) -> None:
    """A narrow screen may break it wherever its source has a new line."""
    lines = node.astext().replace("\n\\qquad", " \\qquad\n").splitlines()
    parts = "".join(_mathml(line, node, "block") for line in lines if line.strip())
    writer.body.append(f'<div class="equation">{parts}</div>')
    raise nodes.SkipNode


def _set_scripts(app: Sphinx, tree: nodes.document) -> None:
    for text in list(tree.findall(nodes.Text)):
        if not isinstance(text.parent, nodes.paragraph | nodes.reference):
            continue
        pieces: list[nodes.Node] = []
        start = 0
        for found in SCRIPT.finditer(text):
            script = nodes.subscript if found[1] else nodes.superscript
            inside = found[1] or found[2] or found[3]
            pieces += [nodes.Text(text[start : found.start()]), script("", inside)]
            start = found.end()
        if pieces:
            text.parent.replace(text, [*pieces, nodes.Text(text[start:])])


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
    app.connect("doctree-read", _set_scripts)
    return {"parallel_read_safe": True}
