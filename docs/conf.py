"""Sphinx's settings for `make docs`."""

import fdisac_torch

project = "fdisac-torch"
release = fdisac_torch.__version__
author = "The fdisac-torch developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["width.css"]

# With these two, equations and links to headings work here as they do in plain Markdown.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# Docstrings mark code with single backticks, and give shapes and units in words.
default_role = "literal"
smartquotes = False  # Strings such as "fft" must stay as they are typed.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_custom_sections = [("Warns", "params_style")]
