"""A hook of MkDocs that turns each `math` block into MathML, which browsers draw without any script."""

from __future__ import annotations

import re

from latex2mathml.converter import convert

BLOCK = re.compile(r"^```math\n(.*?)\n```$", re.DOTALL | re.MULTILINE)
FRAME = '<div style="overflow: auto hidden; font-size: 1.15em; padding: 0.5em 0">{}</div>'


def on_page_markdown(markdown: str, **_: object) -> str:
    return BLOCK.sub(lambda block: FRAME.format(convert(block[1], display="block")), markdown)
