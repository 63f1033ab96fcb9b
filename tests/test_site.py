"""The site, built by docs/build.py and read in a browser.

A second, tiny site has one fault of each kind planted in it, to show that the checks can fail.
"""

import re
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import coreset_nb
from coreset_nb.cli import main as command_line

ROOT = Path(__file__).parents[1]
PHONE = {"width": 390, "height": 800}

INSPECT = r"""async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    const all = (selector) => [...document.querySelectorAll(selector)];
    const article = document.querySelector("article");
    const prose = article.cloneNode(true);
    prose.querySelectorAll("pre, code, mjx-container, script, style").forEach((e) => e.remove());
    const sticksOut = (e) => e.getBoundingClientRect().right > innerWidth + 1;
    const scrolls = (e) => e !== article
        && (getComputedStyle(e).overflowX !== "visible" || scrolls(e.parentElement));
    return {
        ids: all("[id]").map((e) => e.id),
        links: all("a[href]").map((a) => a.href),
        formulas: all("mjx-container").length,
        faults: {
            "formula error": all("mjx-merror").map((e) => e.textContent),
            "unrendered formula": prose.textContent.match(/(\$|\\[([a-zA-Z]).{0,40}/g) ?? [],
            "leaked directive": article.textContent.match(/^\s*# ?\|.*/gm) ?? [],
            "broken picture": all("img").filter((e) => !e.naturalWidth).map((e) => e.src),
            "too wide": all("article :is(mjx-math, table, pre, img, code, a, div)")
                .filter((e) => sticksOut(e) && !scrolls(e.parentElement))
                .map((e) => e.textContent.slice(0, 60)),
        },
    };
}"""


class QuietHandler(SimpleHTTPRequestHandler):
    def end_headers(self):
        self.send_header("Cache-Control", "max-age=600")
        super().end_headers()

    def log_message(self, *args):
        pass


@contextmanager
def serve(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def build(root, folder):
    command = [sys.executable, root / "docs" / "build.py", folder]
    return subprocess.run(command, capture_output=True, text=True)


def pages_of(html):
    return sorted(str(path.relative_to(html)) for path in html.glob("[!_]*/**/*.html"))


def crawl(page, html, origin, base):
    """The faults of every page as (kind, page, detail), and the number of rendered formulas."""
    faults, ids, links, formulas = [], {}, {}, 0

    def report(kind, detail):
        faults.append((kind, page.url.removeprefix(base), detail))

    local = (base, "data:")
    page.on("request", lambda r: r.url.startswith(local) or report("outside request", r.url))
    page.on("console", lambda m: m.type == "error" and report("console error", m.text))
    page.on("pageerror", lambda error: report("script error", error.message))
    page.set_viewport_size(PHONE)
    for name in pages_of(html):
        page.goto(base + name)
        found = page.evaluate(INSPECT)
        ids[name], formulas = {"", *found["ids"]}, formulas + found["formulas"]
        links |= {link: name for link in found["links"] if link.startswith(origin)}
        faults += [(kind, name, item) for kind, items in found["faults"].items() for item in items]
    for link, name in links.items():
        target, anchor = map(unquote, urldefrag(link.removeprefix(base)))
        if not link.startswith(base) or not (html / target).is_file():
            faults.append(("broken link", name, link))
        elif anchor not in ids.get(target, {""}):
            faults.append(("broken anchor", name, link))
    return faults, formulas


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The built site, served from a subfolder as GitHub Pages serves a project."""
    folder = tmp_path_factory.mktemp("site")
    built = build(ROOT, folder)
    assert built.returncode == 0, built.stderr
    with serve(folder) as origin:
        yield folder / "html", origin, origin + "html/"


def test_every_notebook_and_guide_is_a_page(site):
    sources = [*ROOT.glob("nbs/**/*.ipynb"), *ROOT.glob("docs/**/*.md")]
    names = {str(path.relative_to(ROOT).with_suffix(".html")) for path in sources}
    expected = {name for name in names if "/." not in name and "/_build/" not in name}
    assert set(pages_of(site[0])) == expected


def test_every_picture_is_committed():
    # The site runs no notebook, so a cell that was saved without its output shows nothing.
    drawn = {
        (str(path.relative_to(ROOT)), number): any(
            "image/png" in output.get("data", {}) for output in cell.outputs
        )
        for path in ROOT.glob("nbs/**/*.ipynb")
        if ".ipynb_checkpoints" not in path.parts
        for number, cell in enumerate(nbformat.read(path, 4).cells)
        if cell.cell_type == "code" and re.search(r"^\S.*plt\.subplots\(", cell.source, re.M)
    }
    assert drawn and [cell for cell, present in drawn.items() if not present] == []


def test_the_reference_has_every_public_name_and_command(site):
    api, commands = ((site[0] / f"docs/{name}.html").read_text() for name in ("api", "commands"))
    assert [name for name in coreset_nb.__all__ if f'id="coreset_nb.{name}"' not in api] == []
    assert [name for name in command_line.commands if f"coreset-nb {name} [" not in commands] == []


def test_no_page_has_a_fault(page, site):
    faults, formulas = crawl(page, *site)
    assert not faults, "\n".join(map(str, faults))
    assert formulas > 500


def test_search_leads_from_the_front_page_to_a_chapter(page, site):
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(site[2])
    page.wait_for_url("**/nbs/index.html")
    page.locator(".search-button-field:visible").click()
    page.keyboard.type("ellipsoid")
    page.keyboard.press("Enter")
    page.wait_for_url("**/search.html?q=ellipsoid")
    page.locator("#search-results a[href*='02_ellipsoid.html']").first.click()
    page.wait_for_url("**/02_ellipsoid.html*")
    assert "ellipsoid" in page.inner_text("article h1")
    assert not errors


def test_the_menu_leads_to_a_chapter_on_a_phone(page, site):
    page.set_viewport_size(PHONE)
    page.goto(site[2] + "nbs/01_coreset.html")
    page.locator(".primary-toggle:visible").click()
    page.get_by_role("link", name="Losses", exact=True).click(timeout=10_000)
    page.wait_for_url("**/02_losses.html")


PLANTED = {
    "formula error": r"$\nosuchmacro{x}$",
    "unrendered formula": "An unclosed $x^2.",
    "leaked directive": "```py\n#| export\n```",
    "broken picture": '<img src="missing.png">',
    "too wide": '<div style="width: 900px">wide</div>',
    "outside request": '<script src="ELSEWHERE/empty.js"></script>',
    "console error": "<script>console.error('planted')</script>",
    "script error": "<script>throw new Error('planted')</script>",
    "broken link": '<a href="missing.html">link</a>',
    "broken anchor": '<a href="../nbs/index.html#missing">link</a>',
}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """A sound front page, a page for each planted fault, and a page that makes Sphinx warn."""
    root = tmp_path_factory.mktemp("tiny")
    shutil.copytree(ROOT / "docs" / "static", root / "docs" / "static")
    for name in ("build.py", "conf.py"):
        shutil.copy(ROOT / "docs" / name, root / "docs")
    (root / "docs" / "contents.toml").write_text('Part = ["docs/*"]')
    (root / "docs" / "warns.md").write_text("# Warns\n\n[A link](nowhere.md)")
    (root / "empty.js").touch()
    cells = [
        new_markdown_cell("# Front\n\n> **Lemma (Boxed).** $x^2$\n\nAnd:\n\n> A **Lemma** quoted."),
        new_code_cell("#| default_exp front"),
        new_code_cell("#| export\nimport folded"),
        new_code_cell("#| export\nshown = 1"),
        new_code_cell("#| hide\nsecret = 1"),
    ]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python", "language": "python"}}
    (root / "nbs").mkdir()
    nbformat.write(new_notebook(cells=cells, metadata=kernel), root / "nbs" / "index.ipynb")
    with serve(root) as origin, serve(root) as elsewhere:
        for kind, text in PLANTED.items():
            text = text.replace("ELSEWHERE/", elsewhere)
            (root / "docs" / f"{kind.replace(' ', '_')}.md").write_text(f"# Page\n\n{text}\n")
        yield build(root, root / "out"), root / "out" / "html", origin, origin + "out/html/"


def test_a_warning_fails_the_build(tiny):
    built = tiny[0]
    assert built.returncode != 0
    assert built.stderr.count("WARNING") == 1 and "nowhere.md" in built.stderr


def test_each_planted_fault_is_found(page, tiny):
    found = {(kind, name) for kind, name, _ in crawl(page, *tiny[1:])[0]}
    assert found >= {(kind, f"docs/{kind.replace(' ', '_')}.html") for kind in PLANTED}
    assert not [kind for kind, name in found if name == "nbs/index.html"]


def test_a_notebook_becomes_a_page_of_a_book(page, tiny):
    page.goto(tiny[3] + "nbs/index.html")
    visible, everything = page.inner_text("article"), page.text_content("article")
    assert "shown = 1" in visible
    assert "import folded" in everything and "import folded" not in visible
    assert "secret" not in everything and "default_exp" not in everything
    assert page.locator(".statement").count() == page.locator(".lemma").count() == 1
    assert "quoted" in page.inner_text("blockquote")
