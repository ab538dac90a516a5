"""A map of a few dozen buses as SVG. Names are the browser's own text, in any script.

A point is a complex number, in pixels from the top left corner.
"""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np

from baselines._reports import neighbourhood
from cascade_env._support import Bools, Ints

WIDTH, MARGIN = 980, 75 + 42j
BUS_SPACING, CIRCUIT_SPACING, BADGE_SPACING = 70, 7, 24
LETTER_WIDTH, ROW_HEIGHT = 6.6, 13
LABEL_LETTERS, LABEL_ROWS = 20, 3  # a longer name loses its middle; its tooltip has it all
BACKDROP_LINES = 4000
DOTS = 25  # along each line, to find what a label would hide
_DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16)


class Badge(NamedTuple):
    look: str  # a class of page.css
    text: str  # a few characters in a circle


@dataclass(frozen=True)
class Bus:
    name: str
    detail: str = ""  # under the name, such as the voltage
    look: str = ""  # a class of page.css
    hint: str = ""  # the tooltip
    other_lines: int = 0  # that lead off the map
    badge: Badge | None = None  # in place of the bus's own circle
    generator_badge: Badge | None = None  # beside the bus
    generators: str = ""  # the label of that badge


@dataclass(frozen=True)
class Link:
    ends: tuple[int, int]  # positions among the map's buses
    look: str = ""  # a class of page.css
    badge: str = ""  # a few characters in a circle
    circuit: str = ""  # written beside it if it has a badge and parallel circuits
    hint: str = ""
    width: float = 2.0


def draw_map(
    buses: Sequence[Bus], links: Sequence[Link], places: Any, others: Any, title: str
) -> tuple[str, bool]:
    """Return the SVG, and whether it is geographic.

    Args:
        buses: The buses to draw.
        links: The lines between them.
        places: The buses' projected coordinates, with NaN where unknown.
        others: The places of both ends of the grid's other lines, a geographic map's backdrop.
        title: For a screen reader.
    """
    ends = np.array([link.ends for link in links], np.int64).reshape(-1, 2)
    points = neighbourhood.by_geography(places, ends)
    if not (is_geographic := points is not None):
        points, others = neighbourhood.by_wiring(len(buses), ends), others[:0]
    corner = _room(points, is_geographic)
    fit = _fitting(points, corner, is_geographic)
    moved = MARGIN + neighbourhood.moved_apart(fit(points), ends, BUS_SPACING, corner)
    curves = _curves(moved, ends, np.array([bool(link.badge) for link in links], bool))
    canvas = _Canvas(moved, curves, [bool(link.look) for link in links], corner + 2 * MARGIN)
    marked_last = sorted(range(len(links)), key=lambda at: bool(links[at].look))
    is_parallel = _are_parallel(ends).sum(axis=1) > 1
    parts = [
        _backdrop(MARGIN + fit(others), canvas.size),
        *(_link(links[at], curves[at]) for at in marked_last),
        *(canvas.bus(bus, at, ends) for at, bus in enumerate(buses)),
        *canvas.badges(links, curves, is_parallel),
        *(canvas.bus_label(bus, point) for bus, point in zip(buses, moved, strict=True)),
    ]
    head = f'<svg class="map" viewBox="0 0 {_xy(canvas.size)}" aria-label="{escape(title)}">'
    return "\n".join([head, *filter(None, parts), "</svg>"]), is_geographic


def link_sample(look: str) -> str:
    return f'<path class="link {look}" d="M0 9H26" stroke-width="3"/>'


def bus_sample(look: str) -> str:
    return f'<circle class="bus {look}" cx="13" cy="9" r="6"/>'


def _room(points: Any, keeps_shape: bool) -> complex:
    """The size of the area for the buses. A region that is long from north to south gets more."""
    width, height = WIDTH - 2 * MARGIN.real, np.clip(110 * len(points) ** 0.5 - 100, 120, 560)
    if keeps_shape:
        shape = np.ptp(points.imag) / (np.ptp(points.real) or np.ptp(points.imag))
        height = np.clip(width * shape, height, 1.7 * height)
    return complex(width, height)


def _fitting(points: Any, corner: complex, keeps_shape: bool) -> Any:
    """A function that centres these points in the rectangle up to `corner`, with north on top."""
    low, high = (complex(end(points.real), end(points.imag)) for end in (np.min, np.max))
    span = high - low
    least = 1e-6 * abs(span) or 1.0
    across, down = corner.real / max(span.real, least), corner.imag / max(span.imag, least)
    stretch = 1.0 if keeps_shape else 1.8
    across, down = min(across, stretch * down), min(down, stretch * across)

    def fit(places: Any) -> Any:
        offsets = places - (low + high) / 2
        return corner / 2 + across * offsets.real - 1j * down * offsets.imag

    return fit


def _are_parallel(ends: Ints) -> Bools:
    """For each pair of links, whether they join the same buses."""
    pairs = np.sort(ends, axis=1)
    return (pairs[:, None] == pairs).all(axis=2)


def _curves(points: Any, ends: Ints, has_badge: Bools) -> Any:
    """The three control points of each link. Parallel circuits bow to either side."""
    (start, end), are_parallel = points[np.sort(ends, axis=1).T], _are_parallel(ends)
    rank, count = np.tril(are_parallel, -1).sum(axis=1), are_parallel.sum(axis=1)
    spacing = np.where(are_parallel @ has_badge, BADGE_SPACING, CIRCUIT_SPACING)
    aside = (rank - (count - 1) / 2) * spacing * np.minimum(1, 5 / count)
    across = 1j * np.exp(1j * np.angle(end - start))
    return np.column_stack((start, (start + end) / 2 + 2 * aside * across, end))


def _along(curves: Any, shares: Any) -> Any:
    """Points on quadratic Bézier curves."""
    return curves @ np.array([(1 - shares) ** 2, 2 * shares * (1 - shares), shares**2])


def _xy(point: complex) -> str:
    return f"{point.real:.0f} {point.imag:.0f}"


def _hinted(element: str, attributes: str, hint: str) -> str:
    return f"<{element} {attributes}><title>{escape(hint)}</title></{element}>"


def _link(link: Link, curve: Any) -> str:
    path = "M{}Q{} {}".format(*map(_xy, curve))
    look = f'class="link {link.look}" stroke-width="{link.width:.1f}"'
    return _hinted("path", f'{look} d="{path}"', link.hint)


def _badge(point: complex, look: str, text: str, hint: str) -> str:
    inside = f'<title>{escape(hint)}</title><circle r="10"/><text>{escape(text)}</text>'
    return f'<g class="badge {look}" transform="translate({_xy(point)})">{inside}</g>'


def _backdrop(ends: Any, size: complex) -> str:
    """The longest of the lines that have an end in the picture."""
    ends = np.round(ends[~np.isnan(ends).any(axis=1)])
    offsets = ends - size / 2
    is_inside = (abs(offsets.real) < size.real / 2) & (abs(offsets.imag) < size.imag / 2)
    ends = np.unique(ends[is_inside.any(axis=1) & (ends[:, 0] != ends[:, 1])], axis=0)
    longest = ends[np.argsort(-abs(ends[:, 0] - ends[:, 1]))[:BACKDROP_LINES]]
    path = "".join(f"M{_xy(start)} {_xy(end)}" for start, end in longest)
    return path and f'<path class="backdrop" d="{path}"/>'


def _rows(text: str) -> list[str]:
    """Both ends of a long name are kept, because similar names tend to differ at the end."""
    rows = textwrap.wrap(text, LABEL_LETTERS)
    if len(rows) > LABEL_ROWS:
        return [*rows[: LABEL_ROWS - 1], "…" + text[1 - LABEL_LETTERS :]]
    return rows


class _Canvas:
    """Remembers what has been drawn, and puts each further mark where it hides the least."""

    def __init__(self, points: Any, curves: Any, are_marked: Sequence[bool], size: complex) -> None:
        self.points, self.size = points, size
        self._centres, self._halves = list(points), [8 + 8j] * len(points)  # of boxes
        self._dots = _along(curves, np.linspace(0, 1, DOTS))
        lengths = np.abs(curves[:, 2] - curves[:, 0])
        self._dot_costs = lengths / DOTS * np.where(are_marked, 6, 1.5)

    def _take(
        self, choices: Any, half: complex, costs: Any = 0.0, own: int | None = None
    ) -> complex:
        """The best of these centres for a box that reaches `half` to either side.

        It may hide the line at the position `own`.
        """
        apart, reach = choices[:, None] - np.array(self._centres), half + np.array(self._halves)
        covered = (reach.real - abs(apart.real)).clip(0) * (reach.imag - abs(apart.imag)).clip(0)
        offset, room = choices - self.size / 2, self.size / 2 - half
        outside = (abs(offset.real) - room.real).clip(0) + (abs(offset.imag) - room.imag).clip(0)
        costs = costs + 3 * covered.sum(axis=1) + 200 * outside
        apart = choices[:, None, None] - self._dots
        is_hidden = (abs(apart.real) < half.real) & (abs(apart.imag) < half.imag)
        if own is not None:
            is_hidden[:, own] = False
        costs += is_hidden.sum(axis=2) @ self._dot_costs
        self._centres.append(best := choices[costs.argmin()])
        self._halves.append(half)
        return complex(best)

    def _label(self, point: complex, gap: float, rows: list[tuple[str, str]]) -> str:
        """Rows of text and their classes, beside a point. It gets a pointer if it lies far off."""
        letters = max(sum(1 + (ord(each) > 0x2E7F) for each in text) for text, _ in rows)
        half = complex(letters * LETTER_WIDTH / 2 + 2, len(rows) * ROW_HEIGHT / 2)
        # How far a box's centre lies from its edge, in each direction.
        edge = 1 / np.maximum(abs(_DIRECTIONS.real) / half.real, abs(_DIRECTIONS.imag) / half.imag)
        gaps = gap + np.array([0, 8, 30])[:, None]
        choices = (point + _DIRECTIONS * (edge + gaps)).ravel()
        centre = self._take(choices, half, np.repeat([0.0, 30.0, 150.0], len(_DIRECTIONS)))
        ring, direction = divmod(int(np.abs(choices - centre).argmin()), len(_DIRECTIONS))
        reach = (point + _DIRECTIONS[direction] * each for each in (gap - 2, gaps[ring, 0]))
        pointer = '<path class="pointer" d="M{} {}"/>'.format(*map(_xy, reach)) * (ring == 2)
        top = centre.imag - half.imag + ROW_HEIGHT / 2
        spans = (
            f'<tspan class="{look}" x="{centre.real:.0f}" y="{top + ROW_HEIGHT * at:.0f}">'
            f"{escape(text)}</tspan>"
            for at, (text, look) in enumerate(rows)
        )
        return f'{pointer}<text class="label">{"".join(spans)}</text>'

    def bus(self, bus: Bus, at: int, ends: Ints) -> str:
        point = self.points[at]
        neighbours = self.points[ends[(ends == at).any(axis=1)].ravel()]
        angles = np.sort(np.angle(neighbours[neighbours != point] - point))
        gaps = np.diff(angles, append=angles[:1] + 2 * np.pi)
        free = angles[gaps.argmax()] + gaps.max() / 2 if len(angles) else 0.0
        fan = np.arange(stubs := min(bus.other_lines, 3)) - (stubs - 1) / 2
        tips = point + 17 * np.exp(1j * (free + 0.5 * fan))
        path = "".join(f"M{_xy(point)} {_xy(tip)}" for tip in tips)
        parts = [path and f'<path class="link stub" d="{path}"/>']
        if badge := bus.generator_badge:
            beside = self._take(point + 36 * _DIRECTIONS, 11 + 11j)
            parts += [
                f'<path class="link {badge.look}" d="M{_xy(point)} {_xy(beside)}"/>',
                _badge(beside, *badge, bus.generators),
                self._label(beside, 13, [(row, "loud") for row in _rows(bus.generators)]),
            ]
        if bus.badge:
            return "".join([*parts, _badge(point, *bus.badge, bus.hint)])
        circle = f'class="bus {bus.look}" cx="{point.real:.0f}" cy="{point.imag:.0f}" r="6"'
        return "".join([*parts, _hinted("circle", circle, bus.hint)])

    def badges(self, links: Sequence[Link], curves: Any, is_parallel: Any) -> Iterator[str]:
        shares, placed = np.array([0.5, 0.42, 0.58, 0.33, 0.67, 0.25, 0.75]), []
        for at, link in enumerate(links):
            if link.badge:
                point = self._take(_along(curves[at], shares), 10 + 10j, np.arange(7.0), own=at)
                placed.append((link, point, is_parallel[at]))
                yield _badge(point, link.look, link.badge, link.hint)
        for link, point, has_twin in placed:
            if has_twin and link.circuit:
                yield self._label(point, 12, [(row, "loud") for row in _rows(link.circuit)])

    def bus_label(self, bus: Bus, point: complex) -> str:
        rows = [(row, "") for row in _rows(bus.name)] + [(r, "quiet") for r in _rows(bus.detail)]
        return self._label(point, 12 if bus.badge else 9, rows) if rows else ""
