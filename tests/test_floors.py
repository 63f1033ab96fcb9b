"""No import runs upward, inside a function either. docs/contributing.md draws these floors."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "coreset_nb"
FLOORS = [
    "kernels compiled checks",
    "losses coreset storage geometry data",
    "linf sampling",
    "rows",
    "pipeline",
    "regression clustering",
    "estimators streaming measures lab cli regression.estimator regression.reduce "
    "regression.display clustering.estimator clustering.reduce",
]
FLOOR_OF = {name: number for number, names in enumerate(FLOORS) for name in names.split()}
PATHS = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("[!_]*.py")
} | {"cli": PACKAGE / "cli" / "__init__.py"}


def floor(module):
    return FLOOR_OF[module if module in FLOOR_OF else module.split(".")[0]]


def imports(path):
    """The modules of the package that a file imports."""
    home = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), home)
            assert base != "coreset_nb", f"{path.name} imports the package's own face"
            names = [base, *(f"{base}.{each.name}" for each in node.names)]
        yield from {name.removeprefix("coreset_nb.") for name in names if "." in name} & set(PATHS)


GRAPH = {module: set(imports(path)) for module, path in PATHS.items()}
EDGES = [(module, other) for module, others in GRAPH.items() for other in others]


def test_no_import_runs_upward():
    assert ("regression.estimator", "estimators") in EDGES
    assert ("regression.reduce", "pipeline.steps") in EDGES
    assert [(a, b) for a, b in EDGES if floor(a) < floor(b)] == []


def test_no_modules_import_each_other():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_a_problem_knows_neither_the_other_nor_any_home_but_memory():
    problems = FLOOR_OF["regression"]
    for a, b in EDGES:
        if floor(a) == problems:
            assert floor(b) < problems or a.split(".")[0] == b.split(".")[0], (a, b)
            assert b == "rows.homes" or not b.startswith("rows."), (a, b)
