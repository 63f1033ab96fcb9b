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
    all("article details").forEach((fold) => (fold.open = true));
    const room = (e) => e.closest("div.math, p, li, td, th")?.clientWidth ?? Infinity;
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
            "wide formula": all("article mjx-math")
                .filter((e) => e.getBoundingClientRect().width > room(e) + 2)
                .map((e) => e.parentElement.textContent.slice(0, 60)),
            "no alt text": all("article img")
                .filter((e) => /^$|_images|_static/.test(e.alt)).map((e) => e.src),
            "no caption": all(".cell_output img")
                .filter((e) => !e.closest("figure")?.querySelector("figcaption")).map((e) => e.alt),
            "no copy button": all(".cell_input pre, :is(.highlight-pycon, .highlight-sh) pre")
                .filter((e) => !e.parentElement.querySelector(".copybtn")).map((e) => e.id),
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
        if target.startswith("_modules/") and target not in ids and (html / target).is_file():
            ids[target] = {"", *re.findall(r' id="(.*?)"', (html / target).read_text())}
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


def test_the_reference_links_each_name_to_its_source_and_chapter(page, site):
    found = {}
    for path in (site[0] / "docs" / "reference").glob("*.html"):
        page.goto(f"{site[2]}docs/reference/{path.name}")
        for entry in page.locator("section > dl.py").all():
            links = entry.locator("a").evaluate_all("all => all.map((a) => a.href).join(' ')")
            found[entry.locator("dt").first.get_attribute("id")] = links
    assert {f"coreset_nb.{name}" for name in coreset_nb.__all__} <= found.keys()
    assert [
        n for n, links in found.items() if "/_modules/" not in links or "/nbs/" not in links
    ] == []


def test_the_reference_has_every_command(site):
    commands = (site[0] / "docs" / "commands.html").read_text()
    assert [name for name in command_line.commands if f"coreset-nb {name} [" not in commands] == []


def test_the_copy_button_gives_code_that_runs(page, site):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.goto(site[2] + "docs/guides/loss.html")
    page.locator(".highlight-pycon .copybtn").first.click()
    page.locator(".copybtn.success").wait_for()
    exec(page.evaluate("navigator.clipboard.readText()"), names := {})
    assert names["model"].outliers_.sum() == 250


def test_every_labs_slider_moves_its_picture(page, site):
    labs, moved = sorted(site[0].glob("nbs/*/*_lab.html")), 0
    for path in labs:
        page.goto(site[2] + str(path.relative_to(site[0])))
        for figure in page.locator("figure:has(input[type=range])").all():
            before = figure.locator("img:visible").get_attribute("src")
            figure.locator("input").press("ArrowRight")
            assert figure.locator("img:visible").get_attribute("src") != before, path.name
            moved += 1
    assert moved >= len(labs) >= 8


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
    page.locator("dialog a[href$='02_losses.html']").click(timeout=10_000)
    page.wait_for_url("**/02_losses.html")


PLANTED = {
    "formula error": r"$\nosuchmacro{x}$",
    "unrendered formula": "An unclosed $x^2.",
    "leaked directive": "```py\n#| export\n```",
    "broken picture": '<img src="missing.png">',
    "too wide": '<div style="width: 900px">wide</div>',
    "wide formula": "$$" + "x" * 60 + "$$",
    "no alt text": '<img src="../_static/icon.svg">',
    "no caption": '<div class="cell_output"><img alt="Icon" src="../_static/icon.svg"></div>',
    "no copy button": '<div class="cell_input"><pre>code</pre></div>',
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
    for path in ROOT.glob("docs/*.py"):
        shutil.copy(path, root / "docs")
    (root / "docs" / "contents.toml").write_text('Part = ["docs/*"]')
    (root / "docs" / "warns.md").write_text("# Warns\n\n[A link](nowhere.md)")
    (root / "empty.js").touch()
    cells = [
        new_markdown_cell("# Front\n\n> **Lemma (Boxed).** $x^2$\n\nAnd:\n\n> A **Lemma** quoted."),
        new_code_cell("#| default_exp front"),
        new_code_cell("#| export\nimport folded"),
        new_code_cell("#| export\nshown = 1"),
        new_code_cell("#| hide\nsecret = 1"),
        new_markdown_cell("<!-- fold: Answer -->\nFolded words."),
        new_code_cell("folded_code = 1"),
        new_markdown_cell("Later words."),
        new_code_cell('#| export\ndef f():\n    """Summary.\n\n    Returns\n    -------\n    """'),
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
    assert "Folded words" not in visible and "folded_code" not in visible
    assert "Later words" in visible and "Summary." in visible and "Returns" not in everything
    page.get_by_text("Answer").click()
    assert "Folded words" in page.inner_text("article") and "folded_code" in page.inner_text(
        "article"
    )
    assert "secret" not in everything and "default_exp" not in everything
    assert page.locator(".statement").count() == page.locator(".lemma").count() == 1
    assert "quoted" in page.inner_text("blockquote")
