"""Sphinx's settings. The extensions of our own are beside this file."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "coreset_nb"
extensions = ["myst_nb", "sphinx-mathjax-offline", "sphinx_copybutton"]
extensions += ["sphinx.ext.autodoc", "sphinx.ext.viewcode", "numpydoc"]
extensions += ["pages", "frames", "reference"]
root_doc = "nbs/index"
include_patterns = ["nbs/**.ipynb", "docs/**.md"]
exclude_patterns = [".*", "**/.ipynb_checkpoints", "**/_build"]

nb_execution_mode = "off"
nb_merge_streams = True
nb_ipywidgets_js = {}  # the default loads scripts from a CDN
myst_enable_extensions = ["dollarmath", "attrs_block"]
myst_heading_anchors = 4
# Without `noundefined`, a mistyped macro is an error that the tests can see.
mathjax3_config = {"tex": {"packages": {"[-]": ["noundefined"]}}}

default_role = "literal"  # docstrings mark code as Markdown does
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # ArrayLike expands to several lines
toc_object_entries_show_parents = "hide"
smartquotes = False  # the quotes in a docstring are Python's
numpydoc_show_class_members = False

copybutton_exclude = ".linenos, .gp, .go, .gt, .gr"  # prompts and outputs are not copied
copybutton_selector = "div:not(.output, .highlight-text) > div.highlight pre"

html_theme = "sphinx_book_theme"
html_theme_options = {
    "home_page_in_toc": False,
    "show_navbar_depth": 1,
    "navbar_persistent": [],
    "use_download_button": False,
    "use_fullscreen_button": False,
    "footer_content_items": [],
}
html_context = {"default_mode": "light"}  # the pictures have white backgrounds
html_static_path = ["static"]
html_css_files = ["book.css"]
html_favicon = "static/icon.svg"
html_copy_source = html_use_index = html_domain_indices = False
