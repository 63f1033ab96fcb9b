"""docs/paper.md lists the whole paper, and everything that it points to exists."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAP = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
KINDS = {"T": "Theorem", "D": "Definition", "L": "Lemma", "R": "Remark"}
SECTIONS = {"1": "TTTDDDDDDDT", "2": "LTLLLL", "3": "TLTR", "A": "L" * 10}
STATEMENTS = [
    f"{KINDS[kind]} {section}.{number}"
    for section, kinds in SECTIONS.items()
    for number, kind in enumerate(kinds, 1)
]
FLOATS = [f"{kind} {n}" for kind in ("Table", "Figure") for n in (1, 2, 3)]


def row(name):
    (line,) = re.findall(rf"^\| {re.escape(name)}(?: †)? \|.*", MAP, re.M)
    return line


def source(folder, pattern):
    return "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / folder).rglob(pattern))


@pytest.mark.parametrize("name", STATEMENTS)
def test_a_statement_is_in_its_chapter_under_its_number(name):
    links = re.findall(r"\((\S+\.ipynb)\)", row(name)) or ["../nbs/05_linf/02_every_loss.ipynb"]
    cells = json.loads((ROOT / "docs" / links[0]).read_bytes())["cells"]
    prose = "".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    number = re.escape(name.split()[1])
    assert re.search(rf"(paper's (Remark )?|\| |, ){number}\b", prose)


def test_every_algorithm_table_and_figure_has_a_chapter():
    for name in ["Algorithm 1", "Algorithm 2", *FLOATS]:
        links = re.findall(r"\((\S+\.ipynb)\)", row(name))
        assert links and all((ROOT / "docs" / link).is_file() for link in links), name


@pytest.mark.parametrize("page", ["paper.md", "notation.md"])
def test_the_code_and_tests_named_exist(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    names = set(re.findall(r"`(?:\w*\.)?(\w+)`", text))
    tests = set(re.findall(r"^def (test_\w+)", source("tests", "test_*.py"), re.M))
    code = set(re.findall(r"\w+", source("coreset_nb", "[a-z]*.py")))
    assert len(names) > 20 and not names - tests - code
