"""A Sphinx extension for the references: links from docstrings, and the commands' help."""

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


class CommandHelp(SphinxDirective):
    """The `--help` of every command, each under a heading."""

    def run(self):
        from coreset_nb.cli import main

        top, sections = click.Context(main, info_name="coreset-nb", terminal_width=88), []
        for name, command in main.commands.items():
            text = command.get_help(click.Context(command, top, info_name=name))
            title, block = nodes.title(text=name), nodes.literal_block(text, text, language="text")
            sections.append(nodes.section("", title, block, ids=[name], names=[name]))
        return sections


def setup(app):
    app.connect("autodoc-process-docstring", mark_up, priority=400)  # before numpydoc's
    app.add_directive("command-help", CommandHelp)
    return {"parallel_read_safe": True}
