"""Sphinx's settings. `build.py` says how the site is made."""

from typing import Any, cast

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util.inspect import TypeAliasForwardRef

import kframework

project = html_title = "kframework"
version = release = kframework.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "mathematics"]

myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
smartquotes_action = "D"  # dashes alone, so that quoted values can be copied
default_role = "literal"  # docstrings write code as Markdown does

autodoc_member_order = "bysource"
autodoc_default_options = {"special-members": "__call__", "undoc-members": True}
autodoc_preserve_defaults = True
autodoc_type_aliases = {"Array": "Array", "ArrayLike": "ArrayLike"}
# Inside another type, as in list[Array], Sphinx would print its own wrapper of the alias.
cast(Any, TypeAliasForwardRef).__repr__ = lambda self: self.name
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


def _signature(app: Sphinx, kind: str, name: str, value: Any, *_: Any) -> tuple[str, None] | None:
    """None for the classes that users are given, and never make."""
    given = value is kframework.Results or getattr(value, "_is_protocol", False)
    return ("", None) if kind == "class" and given else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.add_lexer("output", TextLexer)
