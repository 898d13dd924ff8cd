"""A Sphinx extension for markup that reads well in a checkout, and that Sphinx would refuse."""

import re
from pathlib import Path

from sphinx.application import Sphinx


def link_folders(app: Sphinx, docname: str, source: list[str]) -> None:
    """A link to a folder leads to its README. Without one, only the link's text is kept."""
    here = Path(app.srcdir, docname).parent

    def replace(link: re.Match[str]) -> str:
        text, path = link.groups()
        if (here / path / "README.md").is_file():
            return f"[{text}]({path}/README.md)"
        return text if (here / path).is_dir() else link[0]

    source[0] = re.sub(r"\[([^\]]+)\]\(([\w./-]+)\)", replace, source[0])


def show_formulas(
    app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """In a docstring, a line that is indented below a paragraph is a formula, shown as typed."""
    text = re.sub(r"(?m)^(\S.*)\n\n(?=    \S)", r"\1\n\n.. code-block:: text\n\n", "\n".join(lines))
    lines[:] = text.split("\n")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", link_folders)
    app.connect("autodoc-process-docstring", show_formulas, priority=400)  # before Napoleon
    return {"parallel_read_safe": True}
