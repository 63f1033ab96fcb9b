"""A Sphinx extension that shows a lab as a slider over frames, which it draws during the build.

The cell that imports and shows a lab's widget carries two directives:

    #| frames: draw_line(cloud="oval", angle=[0, 36, 90])
    #| frames-label: angle = {}°

The first calls a function of the module that the cell imports from. Its one list holds the values
of the slider, which starts at the function's default. The second names the slider, and formats its
value. Repeat a directive to go on. `fig-alt` and the caption work as for any other picture.
"""

import ast
import inspect
import json
import re
from functools import partial
from html import escape
from importlib import import_module
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from pages import CAPTION, DIRECTIVE, markdown
from PIL import Image
from sphinx.errors import ExtensionError
from sphinx.util.osutil import relative_uri

DPI = 130  # half as many pixels again as a page is wide: sharp, and a frame is still light
WEBP = {"quality": 85, "method": 2}  # a higher method is slower, and saves little

# No blank line may come before the caption: it would end Markdown's block of HTML.
FIGURE = """<figure class="frames">
<label>{label} <input type="range" min="0" max="{last}" value="{start}" autocomplete="off" disabled>
<span class="value" aria-hidden="true">{value}</span></label>
{frames}
<p class="headline" aria-live="polite">{headline}</p>
<figcaption>

{caption}

</figcaption>
</figure>

The slider steps through pictures made beforehand; a click or tap opens one at full size. For all
the controls, install the extra `notebooks` and run this in Jupyter:
"""
FRAME = (
    '<a href="{url}" data-value="{value}" data-headline="{headline}"{hidden}>'
    '<img src="{url}" alt="{alt}" width="{width}" height="{height}" decoding="sync"></a>'
)


def directive(code, name):
    """The text of a directive, with its repeats joined."""
    lines = (line.strip().partition(":") for line in DIRECTIVE.findall(code))
    return " ".join(text.strip() for key, _, text in lines if key == name)


def read_call(code):
    """A cell's drawing function, the parameter that slides, its values, and where to start."""
    call = ast.parse(directive(code, "frames"), mode="eval").body
    settings = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
    lists = [name for name, value in settings.items() if isinstance(value, list)]
    imported = re.search(r"^from (\S+) import", code, re.MULTILINE)
    if len(lists) != 1 or not imported:
        raise ValueError("frames needs one list of values, and an import in its cell")
    name, draw = lists[0], getattr(import_module(imported[1]), call.func.id)
    values, default = settings.pop(name), inspect.signature(draw).parameters[name].default
    if default not in values:
        raise ValueError(f"the values of {name} must include its default, {default!r}")
    return partial(draw, **settings), name, values, values.index(default)


def save(picture, path):
    """Write a figure as WebP, and return its size in pixels."""
    picture.set_dpi(DPI)
    pixels, size = FigureCanvasAgg(picture).print_to_buffer()
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.frombytes("RGBA", size, pixels).convert("RGB").save(path, **WEBP)
    return size


def slider(code, caption, site, docname, number):
    """Draw the frames of a page's cell into the folder `site`, and return their figure."""
    draw, name, values, start = read_call(code)
    label, _, pattern = (directive(code, "frames-label") or name).partition(" = ")
    shown, frames, headlines = [(pattern or "{}").format(value) for value in values], [], []
    for i, value in enumerate(values):
        picture, file = draw(**{name: value}), f"_images/{docname}-{number}-{i}.webp"
        width, height = save(picture, site / file)
        headlines.append(escape(picture.get_suptitle()))
        alt = escape(f"{directive(code, 'fig-alt')} With {label} = {shown[i]}: ".lstrip())
        frames.append(
            FRAME.format(
                url=relative_uri(docname, file),
                value=escape(shown[i]),
                headline=headlines[i],
                hidden="" if i == start else " hidden",
                alt=alt + headlines[i],
                width=width,
                height=height,
            )
        )
    return FIGURE.format(
        label=escape(label),
        last=len(values) - 1,
        start=start,
        value=escape(shown[start]),
        frames="\n".join(frames),
        headline=headlines[start],
        caption=caption,
    )


def with_sliders(cells, site, docname):
    """Put a slider before each cell that has frames, in place of the cell's output."""
    for number, (cell, after) in enumerate(zip(cells, [*cells[1:], markdown("")], strict=True)):
        code = "".join(cell["source"])
        if cell["cell_type"] == "code" and directive(code, "frames"):
            if not (caption := CAPTION.match("".join(after["source"]))):
                raise ValueError("a cell with frames needs a caption, in the next cell")
            after["source"], cell["outputs"] = caption.string[caption.end() :], []
            yield markdown(slider(code, caption[1], site, docname, number))
        yield cell


def read_notebook(app, docname, source):
    if docname.startswith("nbs/") and re.search(r"# ?\| *frames:", source[0]):
        notebook = json.loads(source[0])
        try:
            cells = list(with_sliders(notebook["cells"], Path(app.outdir), docname))
        except Exception as error:
            raise ExtensionError(f"{docname}: cannot draw the frames", error) from error
        source[0] = json.dumps(notebook | {"cells": cells})


def add_files(app, pagename, template, context, doctree):
    if '<figure class="frames">' in context.get("body", ""):
        app.add_css_file("frames.css")
        app.add_js_file("frames.js", loading_method="defer")


def setup(app):
    app.connect("source-read", read_notebook, priority=400)  # before pages.py drops the directives
    app.connect("html-page-context", add_files)
    return {"parallel_read_safe": True}
