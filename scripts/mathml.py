"""A Markdown extension that renders the manual's equations as MathML, so that it works offline."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _as_mathml(found: re.Match[str]) -> str:
    display = "block" if found[1] == "div" else "inline"
    return convert(html.unescape(found[2]), display=display)


class _Equations(Postprocessor):
    def run(self, text: str) -> str:
        return _MARKED.sub(_as_mathml, text)


class MathML(Extension):
    """Converts the LaTeX that pymdownx.arithmatex has marked."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Equations(md), "mathml", 5)
