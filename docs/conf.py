"""The site. Build it with `sphinx-build -W docs site`."""

import sys
from pathlib import Path

from modelcs._version import VERSION

sys.path.insert(0, str(Path(__file__).with_name("extensions")))

project, release = "modelcs", VERSION
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "equations",
    "gallery",
    "reference",
]
myst_heading_anchors = 3
myst_enable_extensions, html_math_renderer = ["dollarmath"], "mathml"
smartquotes = False  # or they would change flags and strings

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings have the types, with shapes
autodoc_member_order = "bysource"
napoleon_use_ivar, napoleon_use_rtype = True, False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme, html_title = "furo", f"modelcs {VERSION}"
html_show_copyright = html_show_sourcelink = False
html_static_path, html_css_files = ["static"], ["code.css"]
