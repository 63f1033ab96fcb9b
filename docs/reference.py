"""A Sphinx extension for the references: links from docstrings, and the commands' help."""

import inspect
import re

import click
from docutils import nodes
from sphinx.util.docutils import SphinxDirective

CHAPTER = re.compile(r"\b(nbs/[\w/]+)\.ipynb\b")


def mark_up(app, what, name, obj, options, lines):
    """In a docstring, |x| is an absolute value, and the path of a notebook is a link to it."""
    for i, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...", ".. ")):
            line = re.sub(r"(`[^`]*`)|\|", lambda m: m[1] or r"\|", line)
            lines[i] = CHAPTER.sub(r":doc:`/\1`", line)


def public_name(app, env, node, text):
    """Link a bare public name, also from the docstring of a data set or a lab."""
    if node["refdomain"] == "py":
        name, python = f"coreset_nb.{node['reftarget']}", env.domains.python_domain
        return python.resolve_xref(env, node["refdoc"], app.builder, "obj", name, node, text)


def paragraph(text):
    """Text in which backticks mark code."""
    parts = enumerate(text.split("`"))
    return nodes.paragraph(
        "", "", *(nodes.literal(text=s) if i % 2 else nodes.Text(s) for i, s in parts)
    )


def command_help(command, context):
    """What `--help` says, in a form that a narrow page can wrap."""
    usage = command.get_usage(context)
    yield nodes.literal_block(usage, usage, language="text")
    yield from map(paragraph, inspect.cleandoc(command.help).split("\n\n"))
    options = nodes.definition_list(classes=["options"])
    for option in (each for each in command.params if isinstance(each, click.Option)):
        flags, meaning = option.get_help_record(context)
        term = nodes.term("", "", nodes.literal(text=flags))
        options += nodes.definition_list_item("", term, nodes.definition("", paragraph(meaning)))
    yield options


class CommandHelp(SphinxDirective):
    """The help of every command, each under a heading."""

    def run(self):
        from coreset_nb.cli import main

        top, sections = click.Context(main, info_name="coreset-nb"), []
        for name, command in main.commands.items():
            body = command_help(command, click.Context(command, top, info_name=name))
            sections.append(
                nodes.section("", nodes.title(text=name), *body, ids=[name], names=[name])
            )
        return sections


def setup(app):
    app.connect("autodoc-process-docstring", mark_up, priority=400)  # before numpydoc's
    app.connect("missing-reference", public_name)
    app.add_directive("command-help", CommandHelp)
    return {"parallel_read_safe": True}
