"""The figures as a chart: panels of horizontal bars, in SVG."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import NamedTuple

from .report import WIRES, point_label
from .stages import ASSUMPTIONS, Projection
from .suite import Figures

BLUE, GREY = "#2563eb", "#9ca3af"
_INK, _FAINT_INK, _TRACK = "#111827", "#4b5563", "#f3f4f6"
_WIDTH, _MARGIN, _ROW = 900, 20, 24
_BARS_LEFT, _BARS_WIDTH = 290, 310


class Bar(NamedTuple):
    label: str
    value: float
    text: str
    colour: str = BLUE
    # Drawn as a tick across the bar's row.
    target: float = 0
    is_projected: bool = False


class Panel(NamedTuple):
    """Its bars share a linear scale from zero."""

    title: str
    bars: Sequence[Bar]
    notes: Sequence[str] = ()


def millions(rate: float) -> str:
    return f"{rate / 1e6:.2f}M"


def chart_of(figures: Figures) -> str:
    rates = [(point_label(wire, point), point.throughput[wire].median) for wire in WIRES for point in figures.sweep]
    first = figures.sweep[0]
    panels = [
        Panel("Commands a second, journal synced", [Bar(label, rate, millions(rate)) for label, rate in rates]),
        cost_panel(point_label("packed", first), first.cpu_ns["packed"]),
        projection_panel(figures.projection),
    ]
    return draw("Shardbook on {cores} cores, Python {python}".format_map(figures.setup), panels)


def cost_panel(label: str, cpu_ns: Mapping[str, float]) -> Panel:
    bars = [Bar(stage, ns, f"{ns:,.0f} ns") for stage, ns in cpu_ns.items() if stage != "serial"]
    return Panel(f"Processor time for one command: {label}", bars)


def projection_panel(projections: Iterable[Projection]) -> Panel:
    bars = []
    for each in projections:
        rate = each.commands_per_second
        text = f"{millions(rate)}, limited by the {each.limited_by}"
        bars.append(Bar(f"{WIRES[each.wire]}, {each.cores} cores", rate, text, is_projected=True))
    return Panel("Projection, not measured: commands a second", bars, ASSUMPTIONS)


def draw(title: str, panels: Iterable[Panel]) -> str:
    y = _MARGIN + 14
    shapes = [_text(_MARGIN, y, title, 'font-size="17" font-weight="bold"')]
    for panel in panels:
        y += _ROW + 12
        shapes.append(_text(_MARGIN, y, panel.title, 'font-weight="bold"'))
        scale = _BARS_WIDTH / (max(max(bar.value, bar.target) for bar in panel.bars) or 1)
        for bar in panel.bars:
            y += _ROW
            shapes += _bar(bar, y, scale)
        y += 6 if panel.notes else 0
        for note in panel.notes:
            y += 16
            shapes.append(_text(_MARGIN, y, note, f'font-size="12" fill="{_FAINT_INK}"'))
    size = f'width="{_WIDTH}" height="{y + _MARGIN}" viewBox="0 0 {_WIDTH} {y + _MARGIN}"'
    head = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13" fill="{_INK}">',
        f"<title>{escape(title)}</title>",
        # A page with a dark theme would otherwise hide the text.
        '<rect width="100%" height="100%" fill="white"/>',
    ]
    return "\n".join([*head, *shapes, "</svg>\n"])


def _bar(bar: Bar, y: int, scale: float) -> Iterator[str]:
    yield _text(_BARS_LEFT - 10, y, bar.label, 'text-anchor="end"')
    yield f'<rect x="{_BARS_LEFT}" y="{y - 13}" width="{_BARS_WIDTH}" height="17" fill="{_TRACK}"/>'
    paint = f'fill="{bar.colour}"'
    if bar.is_projected:
        paint += f' fill-opacity="0.15" stroke="{bar.colour}" stroke-dasharray="4 3"'
    yield f'<rect x="{_BARS_LEFT}" y="{y - 13}" width="{bar.value * scale:.1f}" height="17" {paint}/>'
    if bar.target:
        yield f'<rect x="{_BARS_LEFT + bar.target * scale - 1:.1f}" y="{y - 15}" width="2" height="21"/>'
    yield _text(_BARS_LEFT + _BARS_WIDTH + 10, y, bar.text)


def _text(x: float, y: int, text: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y}" {style}>{escape(text)}</text>'
