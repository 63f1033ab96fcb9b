"""docs/frames.py turns a lab into a slider over frames, with or without JavaScript."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from markdown_it import MarkdownIt
from sphinx.errors import ExtensionError

from coreset_nb.lab.controls import Picture

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "docs"))
import frames  # noqa: E402

CELL = f"""#| frames: draw_share(word="<b>",
#| frames: share=[0.1, 0.25, 0.5])
#| frames-label: the share = {{:.0%}}
#| fig-alt: A "blank".
from {__name__} import draw_share
"""


def draw_share(share=0.25, word=""):
    return Picture(f"{word} {'long ' * round(24 * share)}".strip(), 1)


def rewritten(site, code=CELL, after="**Figure.** A *caption*.\n\nMore."):
    """The notebook as it was, and as the extension leaves it."""
    cell = {"cell_type": "code", "source": code.splitlines(True), "outputs": ["a still"]}
    before = json.dumps({"cells": [cell, frames.markdown(after)]}, indent=1)
    frames.read_notebook(SimpleNamespace(outdir=site), "nbs/lab", source := [before])
    return before, source[0]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    site = tmp_path_factory.mktemp("frames")
    figure, code, rest = json.loads(rewritten(site)[1])["cells"]
    assert code["outputs"] == [] and rest["source"] == "More."
    static = (ROOT / "docs" / "static").as_uri()
    (page := site / "nbs" / "lab.html").parent.mkdir()
    page.write_text(
        f'<!DOCTYPE html><meta charset="utf-8"><link rel="stylesheet" href="{static}/frames.css">'
        f'<script defer src="{static}/frames.js"></script>{MarkdownIt().render(figure["source"])}'
    )
    return page.as_uri()


def test_an_arrow_key_changes_the_frame_and_moves_nothing(page, url):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(url)
    slider, image = page.get_by_role("slider", name="the share"), page.locator("img:visible")
    layout = [each.bounding_box() for each in (slider, image, page.locator("figcaption"))]
    assert page.inner_text("figcaption em") == "caption"
    for key, value, words in [("End", "50%", 12), ("Home", "10%", 2), ("ArrowRight", "25%", 6)]:
        slider.press(key)
        headline = "<b>" + " long" * words
        assert page.inner_text(".value") == slider.get_attribute("aria-valuetext") == value
        assert page.inner_text(".headline") == headline
        assert image.get_attribute("alt") == f'A "blank". With the share = {value}: {headline}'
        assert layout == [e.bounding_box() for e in (slider, image, page.locator("figcaption"))]
    assert image.evaluate("e => e.naturalWidth") > 1000 > 390 > image.bounding_box()["width"]
    image.click()
    page.wait_for_url("**/lab-0-1.webp")


def test_without_javascript_the_default_frame_shows(browser, url):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(url)
        assert "25%" in page.locator("img:visible").get_attribute("alt")
        assert page.inner_text(".value") == "25%" and page.get_by_role("slider").is_disabled()


def test_a_notebook_without_frames_is_untouched(tmp_path):
    before, after = rewritten(tmp_path, "#| fig-alt: No frames.\nx = 1")
    assert before == after and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "change, message",
    [
        ({"code": CELL.replace("0.25, ", "")}, "must include its default"),
        ({"code": CELL.replace('"<b>"', "[1]")}, "one list"),
        ({"code": CELL.replace("draw_share(", "draw_typo(")}, "draw_typo"),
        ({"after": "No caption."}, "needs a caption"),
    ],
)
def test_a_mistake_stops_the_build_and_names_the_notebook(tmp_path, change, message):
    with pytest.raises(ExtensionError, match=f"nbs/lab: .*{message}"):
        rewritten(tmp_path, **change)


@pytest.mark.parametrize("path", sorted(ROOT.glob("nbs/*/*_lab.ipynb")), ids=lambda p: p.stem)
def test_a_lab_opens_with_its_widget_and_keeps_a_still(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    code, outputs = ("".join(notebook["cells"][1]["source"]), notebook["cells"][1]["outputs"])
    assert code.endswith("_lab()") and 6 <= len(frames.read_call(code)[2]) <= 9
    assert "image/png" in outputs[0]["data"] and "widgets" not in notebook["metadata"]
