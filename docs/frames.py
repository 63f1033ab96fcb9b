"""A Sphinx extension that shows a lab as a slider over frames."""


def setup(app):
    return {"parallel_read_safe": True}
