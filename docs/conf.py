"""Builds the site: sphinx-build -W docs site."""

import jaxeeg

project, release, copyright = "jaxeeg", jaxeeg.__version__, "The jaxeeg authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "none"
smartquotes = False  # they would turn a flag's two hyphens into a dash

default_role = "code"  # docstrings mark names as Markdown does
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
