"""Sphinx's settings. The source folder is the top of the repository, so that a link to the README
or to a study is the same in the site as in a checkout."""

import sys
from pathlib import Path

from lbmlearn import __version__

sys.path.append(str(Path(__file__).parent))

project, release = "lbmlearn", __version__
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**", "results/**"]
exclude_patterns = [".*", "outputs", "tests", "results/*/runs"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "generated",
    "markup",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"  # docstrings put code in single backticks
autodoc_member_order = "bysource"
autodoc_mock_imports = ["jax", "lbmpy", "lettuce", "pystencils", "xlb"]
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
add_module_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"lbmlearn {release}"
html_static_path = html_css_files = ["wrap.css"]
html_extra_path = ["index.html"]
html_show_search_summary = False  # a browser may not fetch them from a local file
html_show_copyright = html_copy_source = False
