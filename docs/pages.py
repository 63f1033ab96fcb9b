"""A Sphinx extension that turns nbdev notebooks into the pages of a book.

The marks that it reads are listed in docs/contributing.md.
"""

import ast
import html
import json
import re
import tomllib
from pathlib import Path

from docutils import nodes

DIRECTIVE = re.compile(r"^# ?\|(.*)\n?", re.MULTILINE)
STATEMENT = re.compile(r"Definition|Theorem|Lemma|Corollary|Heuristic|Erratum")
FOLD = re.compile(r"<!-- fold(?:: (.+?))? -->\s*")
CAPTION = re.compile(r"\*\*Figure\.\*\*\s+(.+?)(?:\n\n|\Z)", re.DOTALL)
SUMMARY = re.compile(r"\A(# .*\n+)((?:> (?!\*\*).*\n?)+)")
NUMPYDOC = re.compile(r'"""((?:(?!""").)*?)\n\n(?:(?!""").)*?\n *-{4,}\n.*?"""', re.DOTALL)


def markdown(text):
    return {"cell_type": "markdown", "metadata": {}, "source": text}


def is_preamble(code, exported):
    """Whether a cell is only imports or, at the top of a module, imports and type aliases."""
    try:
        kinds = {type(line) for line in ast.parse(code).body}
    except SyntaxError:  # an IPython magic
        return False
    imports = {ast.Import, ast.ImportFrom}
    beside = {ast.If, ast.Assign, ast.AnnAssign} if exported else set()
    return bool(kinds & imports) and kinds <= imports | beside


def short_docstrings(code):
    """The code with each numpydoc docstring cut to its summary. The reference has the rest."""
    pieces = re.split(r'(""".*?""")', code, flags=re.DOTALL)
    return "".join(NUMPYDOC.sub(r'"""\1"""', piece) for piece in pieces)


def has_picture(cell):
    return any("image/png" in output.get("data", {}) for output in cell.get("outputs", ()))


def without_directives(cells):
    """The cells that a reader sees, each with its `directives` taken out of its source."""
    for cell in cells:
        source = "".join(cell["source"])
        directives = [line.strip() for line in DIRECTIVE.findall(source)]
        source = DIRECTIVE.sub("", source).strip("\n")
        if source and "hide" not in directives:
            yield cell | {"source": source, "directives": directives}


def with_captions(cells):
    """Give each picture its alt text, and the caption that opens the next cell."""
    for cell, after in zip(cells, [*cells[1:], markdown("")], strict=True):
        if has_picture(cell):
            alt = [d.removeprefix("fig-alt:").strip() for d in cell["directives"] if "alt:" in d]
            settings = cell["metadata"].setdefault("mystnb", {})
            settings["image"] = {"alt": " ".join(alt)}
            if caption := CAPTION.match(after["source"]):
                settings["figure"] = {"caption": caption[1]}
                after["source"] = after["source"][caption.end() :]
        if cell["source"]:
            yield cell


def hide_input(cell, label):
    cell["metadata"].setdefault("tags", []).append("hide-input")
    prompts = {"code_prompt_show": label, "code_prompt_hide": label}
    cell["metadata"].setdefault("mystnb", {}).update(prompts)


def with_folds(cells, show_imports):
    """Fold what is marked, with its prose; and imports, and the code of pictures."""
    inside = False
    for cell in cells:
        if cell["cell_type"] == "markdown":
            mark = FOLD.match(cell["source"])
            if inside and (not mark or mark[1]):
                yield markdown("</details>")
            if mark and mark[1]:
                yield markdown(f'<details class="fold"><summary>{html.escape(mark[1])}</summary>')
            inside, cell["source"] = bool(mark), cell["source"][mark.end() if mark else 0 :]
        else:
            exported = bool({"export", "exporti"} & set(cell["directives"]))
            if "echo: false" in cell["directives"]:
                cell["metadata"].setdefault("tags", []).append("remove-input")
            elif is_preamble(cell["source"], exported) and not (inside or show_imports):
                hide_input(cell, "Imports")
            elif exported:
                cell["metadata"].setdefault("tags", []).append("export")
                cell["source"] = short_docstrings(cell["source"])
            elif has_picture(cell) and "code-fold: false" not in cell["directives"] and not inside:
                hide_input(cell, "Code for this picture")
        yield cell
    if inside:
        yield markdown("</details>")


def toctree(pages, caption=None):
    options = ":hidden:\n:glob:\n" + (f":caption: {caption}\n" if caption else "")
    return "```{toctree}\n" + options + "".join(f"\n/{page}" for page in pages) + "\n```"


def contents(app, docname):
    """The parts of the site, under the front page; and a folder's pages, under its first."""
    parts = tomllib.loads((Path(app.confdir) / "contents.toml").read_text(encoding="utf-8"))
    if docname == app.config.root_doc:
        yield markdown("\n".join(toctree(pages, part) for part, pages in parts.items()))
    elif Path(docname).name.startswith("00_"):
        placed = {page for pages in parts.values() for page in pages}
        beside = {name for name in app.env.found_docs if Path(name).parent == Path(docname).parent}
        yield markdown(toctree(sorted(beside - placed - {docname})))


def read_notebook(app, docname, source):
    if docname.startswith("nbs/"):
        notebook = json.loads(source[0])
        cells = list(without_directives(notebook["cells"]))
        # The quote under the title is the module's docstring, and here the page's subtitle.
        cells[0]["source"] = SUMMARY.sub(r"\1{.subtitle}\n\2", cells[0]["source"])
        # An example is there to be copied, imports and all.
        cells = with_folds(with_captions(cells), docname.startswith("nbs/examples/"))
        cells = [*cells, *contents(app, docname)]
        for number, cell in enumerate(cells):
            cell.pop("directives", None)
            cell["id"] = f"cell{number}"
        source[0] = json.dumps(notebook | {"cells": cells})


def box_statements(app, doctree):
    """Turn each quote that begins like `**Lemma (Name).**` into a box."""
    for quote in list(doctree.findall(nodes.block_quote)):
        title = quote.next_node(nodes.strong)
        kind = title and STATEMENT.match(title.astext())
        if kind and quote.astext().startswith(title.astext()):
            classes = ["statement", kind[0].lower()]
            quote.replace_self(nodes.container("", *quote.children, classes=classes))


def bind_punctuation(app, doctree):
    """Keep a formula on one line with the comma or full stop after it."""
    for formula in list(doctree.findall(nodes.math)):
        parent, after = formula.parent, formula.next_node(descend=False, siblings=True)
        if isinstance(after, nodes.Text) and (marks := re.match(r"[,.;:?)]+", after)):
            i = parent.index(formula)
            bound = nodes.inline("", "", formula.deepcopy(), nodes.Text(marks[0]), classes=["nobr"])
            parent[i : i + 2] = [bound, nodes.Text(after[marks.end() :])]


def setup(app):
    app.connect("source-read", read_notebook)
    app.connect("doctree-read", box_statements)
    app.connect("doctree-read", bind_punctuation)
    return {"parallel_read_safe": True}
