"""HTML pages that hold their own pictures. Every function escapes the text that it is given."""

import base64
import hashlib
import io
from collections.abc import Container, Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

from cascade_env._support import replacing

# The browser is told to load nothing, and to run no script but ours.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
LONGEST_UNBROKEN = 24  # letters of a name in a table; 4-5 must not break at its hyphen
DRAWN_ROWS = 200  # of a sortable table at first, as page.css has it; thousands take seconds
SORTABLE = '<table class="sortable'


class Anchor(NamedTuple):
    """A table's cell that links to a heading of the same page."""

    text: str
    target: str


Columns = Mapping[str, Sequence[str | Anchor]]  # cells by heading


def write_page(path: Path, title: str, body: str) -> None:
    """Write a page around `body`, which is HTML and is not escaped."""
    parts = {"style": _resource("page.css"), "policy": POLICY, "script": ""}
    if SORTABLE in body:
        script = _resource("sortable.js")
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        parts["policy"] += f"; script-src 'sha256-{digest}'"
        parts["script"] = f"<script>{script}</script>\n"
    html = Template(_resource("page.html")).substitute(parts, title=escape(title), body=body)
    with replacing(path) as draft:
        draft.write_text(html, "utf-8", "replace")


def _resource(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")


def tag(name: str, text: str, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(text)}</{name}>\n"


def heading(level: int, text: str, target: str) -> str:
    return f'<h{level} id="{escape(target)}">{escape(text)}</h{level}>\n'


def link(text: str, address: str) -> str:
    return f'<a href="{escape(address)}">{escape(text)}</a>'


def contents(headings: Mapping[str, str]) -> str:
    """Links to the page's headings, from their targets and names."""
    return f"<nav>{' '.join(link(name, f'#{to}') for to, name in headings.items())}</nav>\n"


def bullets(items: Iterable[str]) -> str:
    return f"<ul>\n{''.join(tag('li', item) for item in items)}</ul>\n"


def _row(name: str, cells: Sequence[str | Anchor], texts: Container[int] = ()) -> str:
    def cell(at: int, content: str | Anchor) -> str:
        html = escape(content) if isinstance(content, str) else link(content[0], f"#{content[1]}")
        wraps = len(content if isinstance(content, str) else content.text) > LONGEST_UNBROKEN
        look = f' class="text{" long" * wraps}"' * (at in texts)
        return f"<{name}{look}>{html}</{name}>"

    return f"<tr>{''.join(cell(at, content) for at, content in enumerate(cells))}</tr>\n"


def table(
    caption: str,
    columns: Sequence[str],
    rows: Sequence[Sequence[str]],
    shown: int | None = None,
    texts: Container[int] = (),
) -> str:
    """Rows past those `shown` are folded away. The columns at `texts` hold names, and may wrap."""
    body = tag("caption", caption) * bool(caption) + _row("th", columns, texts) * bool(columns)
    html = f"<table>{body}{''.join(_row('td', cells, texts) for cells in rows[:shown])}</table>"
    if shown and (rest := rows[shown:]):
        folded = table("", columns, rest, texts=texts)
        html += f"<details>{tag('summary', f'{len(rest):,} more')}{folded}</details>"
    return f'<div class="wide">{html}</div>\n'


def folded_table(caption: str, columns: Columns, texts: Container[str], shown: int) -> str:
    """A `table` from its cells by heading. Empty columns are left out."""
    headings, rows, places = _by_row(columns, texts)
    return table(caption, headings, rows, shown, places)


def sortable_table(columns: Columns, texts: Container[str], searchable: bool = True) -> str:
    """A table in a scrolling box, from its cells by heading. Empty columns are left out.

    The columns named in `texts` hold names, which can be searched. The others hold numbers.
    """
    headings, rows, places = _by_row(columns, texts)
    body = "".join(_row("td", cells, places) for cells in rows)
    switch = (
        f'<label class="aside"><input type="checkbox"> Show more than {DRAWN_ROWS} rows</label>'
    )
    return (
        f'<div class="listing">{switch * (len(rows) > DRAWN_ROWS)}'
        f'<div class="scrolling" tabindex="0">{SORTABLE}{" searchable" * searchable}">'
        f"<thead>{_row('th', headings, places)}</thead><tbody>{body}</tbody></table></div></div>\n"
    )


def _by_row(columns: Columns, texts: Container[str]) -> tuple[list[str], list[Any], set[int]]:
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    places = {at for at, name in enumerate(filled) if name in texts}
    return list(filled), list(zip(*filled.values(), strict=True)), places


def beside(*parts: str) -> str:
    """Place pieces of HTML side by side. They are not escaped."""
    return f'<div class="beside">{"".join(parts)}</div>\n'


def png_data(figure: Any) -> str:
    figure.savefig(file := io.BytesIO(), format="png")
    return base64.b64encode(file.getvalue()).decode()


def picture(figure: Any, caption: str, legend: str = "") -> str:
    """A matplotlib figure. The legend is HTML."""
    image = f'<img src="data:image/png;base64,{png_data(figure)}" alt="{escape(caption)}">'
    return captioned(image, caption, legend)


def captioned(image: str, caption: str, legend: str = "") -> str:
    """The image and the legend are HTML."""
    return f'<figure><div class="wide">{image}</div>{legend}{tag("figcaption", caption)}</figure>\n'


def legend(samples: Mapping[str, str]) -> str:
    """From each meaning and its sample, which is SVG that fills 26 by 18 pixels."""
    keys = (f"<span><svg>{svg}</svg>{escape(meaning)}</span>" for meaning, svg in samples.items())
    return f'<div class="legend">{"".join(keys)}</div>\n'
