"""Every name in the reference has a whole numpydoc docstring, whose example runs alone."""

import ast
import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import coreset_nb

ROOT = Path(__file__).parents[1]
PAGES = "".join(path.read_text(encoding="utf-8") for path in sorted(ROOT.glob("docs/reference/*")))
NAMES = re.findall(r"auto(?:class|function):: ([\w.]+)", PAGES)


def methods(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("coreset_nb")]
    found = {name: getattr(kind, name) for base in ours for name in vars(base) if name[0] != "_"}
    return [f for f in found.values() if inspect.isroutine(f) and "coreset_nb" in f.__module__]


def described(section):
    return [name.strip(" *\\") for each in section if each.desc for name in each.name.split(",")]


def check_signature(value, doc):
    parameters = [name for name in inspect.signature(value).parameters if name != "self"]
    assert doc["Summary"] and described(doc["Parameters"]) == parameters, value
    if inspect.signature(value).return_annotation is not None:
        assert doc["Returns"], value


def test_the_reference_lists_every_public_name():
    overview = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert {f"coreset_nb.{name}" for name in coreset_nb.__all__} <= set(NAMES)
    assert [name for name in coreset_nb.__all__ if f"[`{name}`]" not in overview] == []


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_has_every_section(name):
    value = pkgutil.resolve_name(name)
    doc = NumpyDocString(text := inspect.getdoc(value))
    if inspect.isclass(value):
        fields = described(doc["Parameters"]) + described(doc["Attributes"])
        assert {p for p in inspect.signature(value).parameters if p[0] != "_"} <= set(fields)
        for method in methods(value):
            check_signature(method, NumpyDocString(inspect.getdoc(method)))
    else:
        check_signature(value, doc)
    assert doc["See Also"] and doc["Examples"]
    chapters = re.findall(r"nbs/[\w/]+\.ipynb", text)
    assert chapters and all((ROOT / chapter).is_file() for chapter in chapters)


@pytest.mark.parametrize("name", NAMES)
def test_an_example_runs_alone(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, parser = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), doctest.DocTestParser()
    # Each paragraph of code has a copy button of its own.
    for block in inspect.getdoc(pkgutil.resolve_name(name)).split("\n\n"):
        runner.run(parser.get_doctest(block, {}, name, None, 0))
    assert runner.tries and not runner.failures


def test_every_module_has_a_docstring():
    modules = [path for path in ROOT.glob("coreset_nb/**/*.py") if path.stem != "_modidx"]
    bare = [path for path in modules if not ast.get_docstring(ast.parse(path.read_bytes()))]
    assert modules and not bare
