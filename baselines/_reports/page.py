"""HTML pages that hold their own pictures. Every function escapes the text that it is given."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from cascade_env._support import replacing


def write_page(path: Path, title: str, body: str) -> None:
    """Write a page around `body`, which is HTML and is not escaped."""
    page = Template((resources.files(__package__) / "page.html").read_text(encoding="utf-8"))
    with replacing(path) as draft:
        draft.write_text(page.substitute(title=escape(title), body=body), "utf-8", "replace")


def tag(name: str, text: str, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(text)}</{name}>\n"


def bullets(items: Iterable[str]) -> str:
    return f"<ul>\n{''.join(tag('li', item) for item in items)}</ul>\n"


def table(
    caption: str, columns: Sequence[str], rows: Sequence[Sequence[str]], shown: int | None = None
) -> str:
    """Rows past those `shown` are folded away."""

    def row(name: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(tag(name, cell).strip() for cell in cells) + "</tr>\n"

    body = tag("caption", caption) * bool(caption) + row("th", columns) * bool(columns)
    html = f"<table>{body}{''.join(row('td', cells) for cells in rows[:shown])}</table>"
    if shown and (rest := rows[shown:]):
        html += (
            f"<details>{tag('summary', f'{len(rest):,} more')}{table('', columns, rest)}</details>"
        )
    return f'<div class="wide">{html}</div>\n'


def beside(*parts: str) -> str:
    """Place pieces of HTML side by side. They are not escaped."""
    return f'<div class="beside">{"".join(parts)}</div>\n'


def png_data(figure: Any) -> str:
    figure.savefig(file := io.BytesIO(), format="png")
    return base64.b64encode(file.getvalue()).decode()


def picture(figure: Any, caption: str) -> str:
    image = f'<img src="data:image/png;base64,{png_data(figure)}" alt="{escape(caption)}">'
    return f"<figure>{image}{tag('figcaption', caption)}</figure>\n"
