"""Sphinx settings."""

import simpeg_safo

project = "simpeg_safo"
author = "The simpeg_safo developers"
copyright = f"2026, {author}"
release = simpeg_safo.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
# The files in figures/ are parts of figures.md.
exclude_patterns = ["_build", "figures"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
