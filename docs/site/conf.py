"""Sphinx's settings. `build.py` says how the site is made."""

from typing import Any

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import kframework

project = html_title = "kframework"
version = release = kframework.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "mathematics"]

myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
smartquotes = False
default_role = "literal"  # docstrings write code as Markdown does

autodoc_member_order = "bysource"
autodoc_default_options = {"special-members": "__call__", "undoc-members": True}
autodoc_preserve_defaults = True
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 110
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_show_sphinx = False
html_show_search_summary = False  # it fetches each page, which a browser refuses from a disk
html_theme_options: dict[str, Any] = {"top_of_page_buttons": []}


def setup(app: Sphinx) -> None:
    app.add_lexer("output", TextLexer)
