"""What a program can rely on: every public name with its parameters, and every command's flags.

At a release, `python tests/public_face.py > tests/fixtures/released.txt` records them.
"""

import inspect
import pkgutil
from importlib import import_module

import coreset_nb
from coreset_nb.cli import main


def parameters(value):
    """Their names, with * before one that only a keyword gives, and = after an optional one."""
    found = inspect.signature(value).parameters.values()
    stars = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [stars.get(p.kind.name, "") + p.name + "=" * (p.default is not p.empty) for p in found]


def is_ours(value):
    error = inspect.isclass(value) and issubclass(value, Exception)  # it has no signature
    return (
        callable(value) and not error and getattr(value, "__module__", "").startswith("coreset_nb")
    )


def members(kind):
    own = [vars(base) for base in kind.__mro__ if is_ours(base)]
    names = {name for each in own for name in [*each, *each.get("__annotations__", ())]}
    return sorted(name for name in names if not name.startswith("_"))


def public_face():
    face = {}
    found = pkgutil.walk_packages(coreset_nb.__path__, "coreset_nb.")
    for module in [coreset_nb, *(import_module(each.name) for each in found)]:
        for name in getattr(module, "__all__", ()):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            face[path] = parameters(value) if is_ours(value) else []
            for member in members(value) if inspect.isclass(value) else ():
                part = getattr(value, member, None)
                face[f"{path}.{member}"] = parameters(part) if is_ours(part) else []
    for name, command in main.commands.items():
        for option in command.params:
            for flag in option.opts + option.secondary_opts:
                choices = getattr(option.type, "choices", ())
                face[f"coreset-nb:{name}:{flag}"] = [f"*{choice}=" for choice in choices]
    return face


if __name__ == "__main__":
    for path, names in public_face().items():
        print(path, *names)
