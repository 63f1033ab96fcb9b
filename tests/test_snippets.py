"""Every snippet runs when it is copied alone, and prints what its page says."""

import doctest
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r"^```(.*?)\n(.*?)^```$", re.M | re.S)
RUNNABLE = ("python", "pycon", "sh")
# Installing, and the project's own long jobs, are tested elsewhere.
LONG = re.compile(r"^(make|pip|coreset-nb (demo|reproduce)|cp coreset-nb-results)\b.*\n", re.M)


def blocks():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("docs/[!_]*/*.md")]
    for path in sorted(pages):
        yield from ((path, *block) for block in FENCE.findall(path.read_text(encoding="utf-8")))
    for path in sorted([*ROOT.glob("nbs/*.ipynb"), *ROOT.glob("nbs/[!.]*/*.ipynb")]):
        for cell in json.loads(path.read_bytes())["cells"]:
            source = "".join(cell["source"])
            if cell["cell_type"] == "markdown":
                yield from ((path, *block) for block in FENCE.findall(source))
            elif path.stem == "index" and "fig-alt" not in source:
                yield path, "python", source


def run(language, code):
    if language == "python":
        exec(code, {"__name__": "__main__"})
    elif language == "pycon":
        examples = doctest.DocTestParser().get_doctest(code, {}, "snippet", None, 0)
        result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
        assert result.attempted and not result.failed
    else:
        env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        script = ["bash", "-e", "-o", "pipefail", "-c", LONG.sub("", code)]
        done = subprocess.run(script, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


SNIPPETS = [
    pytest.param(language, code, id=f"{path.stem}-{language}")
    for path, language, code in blocks()
    if language in RUNNABLE and LONG.sub("", code).strip()
]


@pytest.mark.parametrize("language, code", SNIPPETS)
def test_a_snippet_runs_alone(language, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(language, code)


def test_no_snippet_escapes_under_another_name():
    assert len(SNIPPETS) > 20
    known = (*RUNNABLE, "text", "json", "{")  # the last opens a directive of the site
    assert not [(path.name, kind) for path, kind, _ in blocks() if not kind.startswith(known)]


@pytest.mark.parametrize(
    "language, code", [("python", "np.e"), ("pycon", ">>> 1 + 1\n3\n"), ("sh", "false\ntrue\n")]
)
def test_a_broken_snippet_would_be_noticed(language, code):
    with pytest.raises((NameError, AssertionError)):
        run(language, code)
