"""Sphinx's settings for `make docs`."""

from jwsbm import __version__

project, release, copyright = "jwsbm", __version__, "the jwsbm authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", "jwsbm"
myst_heading_anchors = 3
default_role = "code"  # The docstrings put code between single backticks.
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_ivar = True
suppress_warnings = ["ref.python"]  # Several classes have a field called `source`.
