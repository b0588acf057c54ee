"""The manual's pages, and the blocks of code in them."""

import re
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(r"^ *```(\w+) ?([^\n]*)\n(.*?)^ *```", re.S | re.M)


def blocks(page, *languages):
    """Each block's text, with what follows the language in its first line. Generated pages show no examples."""
    found = [] if page.parent.name == "reference" else _BLOCK.findall(page.read_text("utf-8"))
    return [(note, textwrap.dedent(text)) for language, note, text in found if language in languages]
