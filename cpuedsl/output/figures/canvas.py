"""What all figures share: the style, a grid of panels, labels that stay text, and the way to a PNG file.

Margins are worked out in inches, because matplotlib's automatic layouts draw each figure twice.
"""

import io
import math
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from cpuedsl.output.figures.fonts import BASE, families_for
from cpuedsl.problems import printable

WIDTH, DPI = 7.0, 200  # inches: the text of an A4 page
# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREY, PALE = COLOURS[0], COLOURS[1], "#666666", "#B9D7EA"
MARKERS = "os^Dv<>"
CHARACTER = 0.068  # inches, the mean width of a label's characters

_LEFT = 0.88  # inches beside a panel, for its ticks and a title of two lines

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.family": BASE,
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 5,
    "axes.labelsize": 8.5,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.2,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}


@dataclass(frozen=True)
class Chart:
    """A figure that is yet to be drawn. `name` is that of its file."""

    name: str
    caption: str
    draw: Callable[[], Figure]


def render(draw: Callable[[], Figure]) -> tuple[bytes, str]:
    """The figure as a PNG file, and the characters in it that no font has. matplotlib's settings stay as they were."""
    with matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = draw()
        texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
        families, lacking = families_for("".join(text.get_text() for text in texts))
        for text in texts:
            text.set_fontfamily(families)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return _png(np.asarray(canvas.buffer_rgba())), lacking


def _png(pixels: np.ndarray) -> bytes:
    """With a palette, the file is a third of the size and is written sooner."""
    image = Image.fromarray(pixels).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
    palette[palette.min(axis=1) >= 250] = 255
    image.putpalette(palette.tobytes())
    image.save(file := io.BytesIO(), "PNG", dpi=(DPI, DPI))
    return file.getvalue()


def shown(value: object, most: int = 40) -> str:
    """A user's value as a label: on one line, without control characters, and no wider than `most` letters."""
    text = f"{value:.10g}" if isinstance(value, float) else printable(" ".join(str(value).split()))
    text = text if len(text) <= 2 * most else text[:most] + text[-most:]
    if letters(text) > most:
        while letters(text) >= most:  # labels often differ only at their ends, so the middle goes
            text = text[: len(text) // 2] + text[len(text) // 2 + 1 :]
        text = f"{text[: len(text) // 2]}…{text[len(text) // 2 :]}"
    return text


def letters(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def number(value: float, _: object = None) -> str:
    """For an axis: short, with no offset or power of ten to be looked for in a corner."""
    size = abs(value)
    if 1e6 <= size < 1e12:
        text = f"{value / 1e6:,.6g}M"
    else:
        text = f"{value:,.0f}" if 1e4 <= size < 1e6 else f"{0 if size < 1e-14 else value:.6g}"
    return text.replace("-", "−")


def axis_title(name: str) -> str:
    """A column's name. Plain English words for time get their capital."""
    return name.capitalize() if name in ("year", "quarter", "month", "season", "fold", "level") else shown(name)


def panels(
    count: int = 1, columns: int = 1, height: float = 2.6, below: float | list[float] = 0.5, key: Sequence[str] = ()
) -> tuple[Figure, list[Axes]]:
    """Panels `height` inches high, in rows. `below` is the room under each, and `key` the labels of a legend."""
    columns, above = min(columns, count), 0.22
    rooms = np.maximum.reduceat(np.broadcast_to(below, count), np.arange(0, count, columns))
    tops = np.cumsum((rooms + height + above)[::-1])[::-1]
    figure = Figure((WIDTH, tops[0] + 0.18 * math.ceil(len(key) / _key_columns(key)) + 0.08 * bool(key)), DPI)
    width = panel_width(columns)
    corners = [(k % columns * (width + _LEFT) + _LEFT, tops[k // columns] - above - height) for k in range(count)]
    return figure, [add_panel(figure, *corner, width, height) for corner in corners]


def panel_width(columns: int) -> float:
    return (WIDTH - 0.2) / columns - _LEFT


def add_panel(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """At a place given in inches."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    for axis, length in ((axes.xaxis, width / 0.6), (axes.yaxis, height / 0.4)):
        axis.set_major_locator(MaxNLocator(max(round(length), 4), steps=[1, 2, 5, 10], min_n_ticks=3))
        axis.set_major_formatter(FuncFormatter(number))
    return axes


def whole_ticks(axis: Axis) -> None:
    """For years and counts."""
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def log_ticks(axes: Axes, side: str, decades: float) -> None:
    """A log scale on the x or the y axis of a small panel, with plain numbers."""
    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 3)) if decades < 2 else LogLocator(numticks=5))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(number))


def _key_columns(labels: Sequence[str]) -> int:
    widths = [letters(label) * CHARACTER * 0.9 + 0.48 for label in labels]
    if sum(widths) < WIDTH - 0.7:
        return max(len(labels), 1)
    widest = max(widths)
    return max(min(len(labels), int((WIDTH - 0.7) / widest)), 1)


def legend(figure: Figure, entries: Sequence[tuple[str, Any]]) -> None:
    """Labels and their handles, above the panels, where they hide nothing."""
    labels = [label for label, _ in entries]
    figure.legend(
        [handle for _, handle in entries],
        [f" {label}" if label.startswith("_") else label for label in labels],  # matplotlib would skip those
        loc="upper left",
        bbox_to_anchor=(0.7 / WIDTH, 1),
        ncols=_key_columns(labels),
    )


def room_for(labels: Sequence[str], width: float) -> float:
    """The inches that `name_ticks` needs under a panel of this width, with the axis's title."""
    return 0.5 if _fit_across(labels, width) else 0.4 + CHARACTER * max(map(letters, labels))


def name_ticks(axes: Axes, labels: Sequence[str]) -> None:
    """Labels at 0, 1, 2...: upright if they don't fit across, and only every so many if there are too many for that."""
    width = axes.get_position().width * WIDTH
    every = math.ceil(len(labels) * 0.125 / width)
    axes.set_xticks(range(0, len(labels), every), labels[::every], rotation=0 if _fit_across(labels, width) else 90)
    axes.set_xlim(-0.6, len(labels) - 0.4)


def _fit_across(labels: Sequence[str], width: float) -> bool:
    return (max(map(letters, labels), default=0) + 0.7) * CHARACTER * len(labels) <= width


def level_line(axes: Axes, at: float) -> None:
    axes.axhline(at, color=GREY, linewidth=0.6, linestyle=(0, (4, 3)), zorder=1.5)
