"""The report as one HTML file that loads nothing from anywhere."""

from __future__ import annotations

import base64
import hashlib
import io
from importlib.resources import files
from pathlib import Path

from greenfolio._report.formats import shown
from greenfolio._report.sections import Picture, Section

#: Table cells with these words get their own style.
_MARKS = ("green", "brown", "unrated", "met", "breached", "not checked")


def write_page(path: Path, title: str, sections: list[Section]) -> None:
    import jinja2

    folder = files("greenfolio") / "_report"
    template, style, script = (
        (folder / f"page.{suffix}").read_text(encoding="utf-8") for suffix in ("html", "css", "js")
    )
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(template).render(
        title=title,
        sections=sections,
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        shown=shown,
        marks=_MARKS,
        image=_image,
    )
    path.write_text(page, encoding="utf-8", errors="replace", newline="\n")


def _image(picture: Picture) -> str:
    """Draw the picture, and return it as an SVG data URL.

    pyplot is not used, so no window opens and its global state is unchanged.
    """
    from matplotlib.figure import Figure

    figure, svg = (
        Figure(figsize=(picture.width, picture.height), layout="constrained"),
        io.BytesIO(),
    )
    picture.draw(figure.add_subplot())
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
