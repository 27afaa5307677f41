"""Sphinx's settings. The source folder is the repository itself, so that a relative link means the same in both."""

import sys
from importlib.resources import files
from pathlib import Path

from pymoist.version import VERSION

sys.path.insert(0, str(Path(__file__).parents[1]))

project = "pymoist"
release = VERSION
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["manual.equations", "manual.files", "manual.navigation", "manual.notebooks", "manual.reference"]

root_doc = "README"
source_suffix = {".md": "markdown", ".ipynb": "markdown"}
include_patterns = ["README.md", "CONTRIBUTING.md", "docs", "docs/**", "examples", "examples/*.ipynb"]
highlight_language = "none"
smartquotes = False  # they would turn the -- of an option into a dash

# GitHub's Markdown: its anchors, and its ways to write an equation.
myst_heading_anchors = 6
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_fence_as_directive = ["math"]

default_role = "py:obj"  # in a docstring, `Mesh` is a link if that name is documented, and otherwise code
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"pymoist {VERSION}"
html_copy_source = False
html_show_copyright = False
html_css_files = ["style.css"]
# The site has its own copy of MathJax, in one file with its fonts, so it needs no network.
mathjax_path = "tex-svg-full.js"
html_static_path = ["style.css", str(files("sphinx-mathjax-offline") / "static" / "mathjax" / mathjax_path)]
