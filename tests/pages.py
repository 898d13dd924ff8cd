"""The manual's pages, and the blocks of code on them."""

import re
import shlex
from dataclasses import dataclass

from support import ROOT

PAGES = [
    str(page.relative_to(ROOT))
    for pattern in ("README.md", "docs/**/*.md", "results/**/*.md")
    for page in sorted(ROOT.glob(pattern))
]


@dataclass(frozen=True)
class Block:
    language: str
    text: str

    @property
    def file(self):
        """The file that the reader saves it in, if a comment on its first line names one."""
        found = re.match(r"# ([\w/]+\.(?:py|yaml))\b", self.text)
        return found and found[1]

    @property
    def is_marked(self):
        """Whether its first line says that it needs a cluster, an account or much time."""
        return self.text.startswith(("# Needs ", "# Takes "))

    @property
    def commands(self):
        lines = self.text.replace("\\\n", "").splitlines() if self.language == "sh" else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    return [Block(*found) for found in re.findall(r"```(\S+)\n(.*?)```", read(page), re.DOTALL)]
