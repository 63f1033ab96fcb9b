"""Sphinx's settings, and the hooks that turn nbdev notebooks into the pages of a book."""

import ast
import json
import re
import tomllib
from pathlib import Path

import click
from docutils import nodes
from sphinx.util.docutils import SphinxDirective

project = html_title = "coreset_nb"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]
root_doc = "nbs/index"
include_patterns = ["nbs/**.ipynb", "docs/**.md"]
exclude_patterns = [".*", "**/.ipynb_checkpoints", "**/_build"]

nb_execution_mode = "off"
nb_merge_streams = True
nb_render_image_options = {"alt": "A picture drawn by the code above"}
nb_ipywidgets_js = {}  # the default loads scripts from a CDN
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# Without `noundefined`, a mistyped macro is an error that the tests can see.
mathjax3_config = {"tex": {"packages": {"[-]": ["noundefined"]}}}

default_role = "literal"  # docstrings mark code as Markdown does
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # ArrayLike expands to several lines
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_theme_options = {
    "home_page_in_toc": True,
    "show_navbar_depth": 0,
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

DIRECTIVE = re.compile(r"^# ?\|(.*)\n?", re.MULTILINE)
STATEMENT = re.compile(r"Definition|Theorem|Lemma|Corollary|Heuristic|Erratum")


def is_preamble(code, exported):
    """Whether a cell is only imports or, at the top of a module, imports and constants."""
    try:
        kinds = {type(line) for line in ast.parse(code).body}
    except SyntaxError:  # an IPython magic
        return False
    imports = {ast.Import, ast.ImportFrom}
    beside = {ast.If, ast.Assign, ast.AnnAssign} if exported else set()
    return bool(kinds & imports) and kinds <= imports | beside


def fold(cell, what):
    cell["metadata"]["tags"].append("hide-input")
    cell["metadata"]["mystnb"] = {"code_prompt_show": what, "code_prompt_hide": what}


def for_readers(cells, lab):
    """Drop directives and hidden cells, and fold away imports and the code of pictures."""
    for cell in cells:
        source = "".join(cell["source"])
        directives = {line.strip() for line in DIRECTIVE.findall(source)}
        cell["source"] = source = DIRECTIVE.sub("", source).strip("\n")
        if "hide" in directives or not source:
            continue
        if cell["cell_type"] == "code":
            tags, exported = (
                cell["metadata"].setdefault("tags", []),
                bool({"export", "exporti"} & directives),
            )
            shown = {kind for output in cell["outputs"] for kind in output.get("data", {})}
            if is_preamble(source, exported):
                fold(cell, "Imports and set-up")
            elif exported and lab:
                fold(cell, "Code for this lab")
            elif exported:
                tags.append("export")
            elif "image/png" in shown and "text/html" not in shown:
                fold(cell, "Code for this picture")
        yield cell


def contents(path):
    """A Markdown cell with one hidden table of contents for each part."""
    trees = [
        "\n".join(["```{toctree}", ":hidden:", ":glob:", f":caption: {part}", ""])
        + "".join(f"\n/{page}" for page in pages)
        + "\n```"
        for part, pages in tomllib.loads(path.read_text(encoding="utf-8")).items()
    ]
    return {"cell_type": "markdown", "id": "contents", "metadata": {}, "source": "\n".join(trees)}


def read_notebook(app, docname, source):
    if docname.startswith("nbs/"):
        notebook = json.loads(source[0])
        notebook["cells"] = list(for_readers(notebook["cells"], docname.endswith("_lab")))
        if docname == root_doc:
            notebook["cells"].append(contents(Path(app.confdir) / "contents.toml"))
        source[0] = json.dumps(notebook)


def box_statements(app, doctree):
    """Turn each quote that begins like `**Lemma (Name).**` into a box."""
    for quote in list(doctree.findall(nodes.block_quote)):
        title = quote.next_node(nodes.strong)
        kind = title and STATEMENT.match(title.astext())
        if kind and quote.astext().startswith(title.astext()):
            classes = ["statement", kind[0].lower()]
            quote.replace_self(nodes.container("", *quote.children, classes=classes))


def literal_bars(app, what, name, obj, options, lines):
    """In a docstring, |x| is an absolute value and not a substitution."""
    lines[:] = [re.sub(r"(`[^`]*`)|\|", lambda m: m[1] or r"\|", line) for line in lines]


class CommandHelp(SphinxDirective):
    """The `--help` of every command, each under a heading."""

    def run(self):
        from coreset_nb.cli import main

        top, sections = click.Context(main, info_name="coreset-nb", terminal_width=88), []
        for name, command in main.commands.items():
            text = command.get_help(click.Context(command, top, info_name=name))
            title, block = nodes.title(text=name), nodes.literal_block(text, text, language="text")
            sections.append(nodes.section("", title, block, ids=[name], names=[name]))
        return sections


def setup(app):
    app.connect("source-read", read_notebook)
    app.connect("doctree-read", box_statements)
    app.connect("autodoc-process-docstring", literal_bars)
    app.add_directive("command-help", CommandHelp)
