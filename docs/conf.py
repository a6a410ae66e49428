"""Sphinx settings."""

import sys
from pathlib import Path

import simpeg_safo

sys.path.insert(0, str(Path(__file__).parent))

project = "simpeg_safo"
author = "The simpeg_safo developers"
copyright = f"2026, {author}"
release = simpeg_safo.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
extensions += ["sphinx_gallery.gen_gallery"]
# The files in figures/ are parts of figures.md.
exclude_patterns = ["_build", "figures", "tutorials"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
# Attributes are listed like parameters, so that "x, y" can share an entry.
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_title = f"{project} {release}"
default_role = "py:obj"

sphinx_gallery_conf = {
    "examples_dirs": ["tutorials", "../examples"],
    "gallery_dirs": ["learn", "gallery"],
    # The Bushveld example needs field data, so it is shown and not run.
    "filename_pattern": r"^(?!.*bushveld\.py)",
    "image_scrapers": "pictures.scrape",
    "reset_modules": ("matplotlib", "pictures.prepare"),
    "reset_argv": "pictures.output_folder",
    "within_subsection_order": "pictures.GravityFirst",
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "capture_repr": (),
    "remove_config_comments": True,
    "min_reported_time": float("inf"),
    "notebook_extensions": set(),
}
