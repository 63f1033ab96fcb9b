"""The notebooks keep the book's rules, which docs/contributing.md states."""

import json
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
BOOK = {
    str(path.relative_to(ROOT / "nbs")): [
        cell | {"source": "".join(cell["source"])}
        for cell in json.loads(path.read_bytes())["cells"]
    ]
    for path in sorted([*ROOT.glob("nbs/*.ipynb"), *ROOT.glob("nbs/[!.]*/*.ipynb")])
}
CELLS = [(name, cell) for name, cells in BOOK.items() for cell in cells]


def has_picture(cell):
    return any("image/png" in output.get("data", {}) for output in cell.get("outputs", ()))


def test_kernels_are_only_in_the_appendix():
    folders = {name.split("/")[0] for name, c in CELLS if re.search("^@kernel", c["source"], re.M)}
    assert folders == {"12_kernels"}


def test_every_picture_is_committed():
    # The site runs no notebook, so a cell that was saved without its output shows nothing.
    drawn = [(n, c) for n, c in CELLS if re.search(r"^\S.*plt\.subplots\(", c["source"], re.M)]
    assert drawn and [name for name, cell in drawn if not has_picture(cell)] == []


def test_no_two_pictures_share_an_alt_text():
    pictures = [cell["source"] for _, cell in CELLS if has_picture(cell)]
    texts = Counter(" ".join(re.findall("fig-alt: (.*)", source)) for source in pictures)
    assert "" not in texts and max(texts.values()) == 1


def test_every_exercise_has_an_executed_answer():
    starts = [
        (name, cells[i + 1 :])
        for name, cells in BOOK.items()
        for i, cell in enumerate(cells)
        if "## Try it" in cell["source"]
    ]
    for name, rest in starts:
        assert rest and rest[0]["source"].startswith("<!-- fold: Answer"), name
        assert rest[1].get("outputs"), name
    assert starts


def test_no_fold_holds_a_heading():
    folds = [(name, cell["source"]) for name, cell in CELLS if "<!-- fold" in cell["source"]]
    assert folds and not [name for name, text in folds if re.search("^#+ ", text, re.M)]
    assert not [name for name, text in folds if text.rfind("<!-- fold") > 0]
