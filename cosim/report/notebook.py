"""A whole page as the output of a notebook's cell."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

_HEIGHT_PX = 880
_MOST_CAUTIONS = 5


def with_cautions(verdict: str, cautions: Sequence[str]) -> str:
    """A headline. Its cautions must not be left behind where only the headline shows."""
    rest = [f"And {len(cautions) - _MOST_CAUTIONS} more."] * (len(cautions) > _MOST_CAUTIONS)
    return " ".join([verdict, *(f"Caution: {each}" for each in cautions[:_MOST_CAUTIONS]), *rest])


def framed_folder(headline: str, folder: Path) -> str | None:
    """The report.html of a folder, framed, if it has one."""
    file = folder / "report.html"
    return framed(headline, file.read_text(encoding="utf-8")) if file.is_file() else None


def framed(headline: str, page: str) -> str:
    """The page in a frame of its own, where its style and its script cannot reach the notebook.

    A notebook that is not trusted drops the frame, and still shows the headline.
    """
    # Without a base of its own, a link within the page would load the notebook into the frame.
    page = page.replace("<head>", '<head>\n<base href="about:srcdoc">', 1)
    style = f"width: 100%; height: {_HEIGHT_PX}px; border: 1px solid #dde1e6; background: #fff"
    return (
        f'<p class="tex2jax_ignore mathjax_ignore"><b>{escape(headline)}</b></p>\n'
        f'<iframe sandbox="allow-scripts" title="Report" style="{style}" srcdoc="{escape(page)}"></iframe>'
    )
