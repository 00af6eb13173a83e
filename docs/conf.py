"""Sphinx's settings. Build the site with `sphinx-build -W docs site`."""

import bremsfit

project, release = "bremsfit", bremsfit.__version__
html_theme, html_title, html_show_copyright = "furo", f"bremsfit {release}", False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
# A block with no language is a formula or a terminal's output.
highlight_language = "text"
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# One entry may describe several attributes, as it may several parameters.
napoleon_custom_sections = [("Attributes", "params_style")]
# Users copy quotes and dashes from the manual into their files.
smartquotes = False
