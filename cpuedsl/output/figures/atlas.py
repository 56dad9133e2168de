"""Many maps of one region on one colour scale.

The panels are painted into one image on one pair of axes, so a hundred of them cost little more than one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from scipy.spatial import KDTree

from cpuedsl.arrays import Floats, Ints
from cpuedsl.output.figures.canvas import CHARACTER, DPI, GREY, WIDTH, number, shown
from cpuedsl.output.figures.views import View

_LEFT, _RIGHT, _GAP, _TITLE, _FOOT = 130, 40, 10, 30, 205  # pixels


@dataclass(frozen=True)
class Tiles:
    """Square cells, in the units of the `space` statement."""

    centres: Floats
    size: float
    lonlat: bool

    def at(self, positions: Floats, reach: float = 0.5) -> Ints:
        """The nearest cell within `reach` sides of each position, or else the number of cells."""
        centres, box = self.centres, None
        if self.lonlat:
            centres, positions, box = (centres + 720) % 360, (positions + 720) % 360, 360
        return KDTree(centres, boxsize=box).query(positions, p=np.inf, distance_upper_bound=self.size * reach * 1.02)[1]


@dataclass(frozen=True)
class Scale:
    title: str
    norm: Normalize
    colours: str

    @classmethod
    def of_amounts(cls, title: str, values: Floats) -> "Scale":
        """Logarithmic where the positive values span a factor of ten. Their outer hundredths are off the ends."""
        positive = values[np.isfinite(values) & (values > 0)]
        low, high = np.quantile(positive, [0.01, 0.99]) if len(positive) else (0, 1)
        if high > 10 * low > 0:
            return cls(f"{title}, log scale", LogNorm(max(low, high / 1e4), high), "viridis")
        low = 0 if (values == 0).any() else low
        return cls(title, Normalize(low, high) if high > 1.001 * low else Normalize(0, 2 * high or 1), "viridis")

    @classmethod
    def about_zero(cls, title: str, values: Floats, least: float = 0) -> "Scale":
        """It reaches `least` either way, so that a term that has vanished doesn't look like a pattern."""
        reach = max(float(np.nanquantile(np.abs(values), 0.995)), least) or 1
        return cls(title, Normalize(-reach, reach), "RdYlBu_r")

    def paint(self, values: Floats) -> np.ndarray:
        """Red, green and blue for each value, and white where there is none."""
        shares = self.norm(np.clip(values, self.norm.vmin, self.norm.vmax))
        colours = colormaps[self.colours](np.ma.filled(shares, 0), bytes=True)[:, :3]
        return np.where(np.isnan(values)[:, None], np.uint8(255), colours)


@dataclass(frozen=True)
class Sheet:
    """Panels of `width` by `height` pixels. The axes' units are pixels too, from the bottom left."""

    figure: Figure
    axes: Axes
    view: View
    corners: Ints  # the bottom left of each panel
    width: int
    height: int

    def pixels(self, positions: Floats) -> Floats:
        """Within a panel."""
        return _to_pixels(self.view, self.view.to_map(positions), self.width, self.height)


def _to_pixels(view: View, points: Floats, width: int, height: int) -> Floats:
    return (points - view.box[:2]) / (view.box[2:] - view.box[:2]) * (width, height)


def _arrangement(count: int, shape: float, group: int) -> tuple[int, int, int]:
    """The columns, and the largest panel that keeps the figure on a page. Rows hold whole groups of seasons."""
    tallest = DPI * (4.2 if count == 1 else 3.4 if count == 2 else 5.5 if count <= 12 else 8.4)

    def width(columns: int) -> float:
        across = (WIDTH * DPI - _LEFT - _RIGHT + _GAP) / columns - _GAP
        return min(across, (tallest / math.ceil(count / columns) - _TITLE - _GAP) / shape)

    choices = [columns for columns in range(1, count + 1) if columns % group == 0 or group % columns == 0]
    columns = max(choices, key=lambda columns: width(columns) * (0.97 if count % columns else 1))
    return columns, int(width(columns)) // 2 * 2, max(int(width(columns) * shape) // 2 * 2, 2)


def blank_sheet(view: View, titles: Sequence[str], group: int = 1, foot: int = _FOOT) -> Sheet:
    """Framed and titled panels, with ticks along the outer edges."""
    columns, width, height = _arrangement(len(titles), view.shape, group)
    rows, across, up = math.ceil(len(titles) / columns), width + _GAP, height + _GAP + _TITLE * any(titles)
    size, k = (columns * across - _GAP, rows * up), np.arange(len(titles))
    corners = np.column_stack([k % columns * across, (rows - 1 - k // columns) * up])
    whole = (WIDTH * DPI, size[1] + foot + 10)
    left = _LEFT + (whole[0] - _LEFT - _RIGHT - size[0]) // 2
    figure = Figure((WIDTH, (whole[1] + 0.01) / DPI), DPI)
    axes = figure.add_axes((left / whole[0], foot / whole[1], size[0] / whole[0], size[1] / whole[1]), frameon=False)
    frame = np.array([(0, 0), (width, 0), (width, height), (0, height), (0, 0)])
    axes.add_collection(LineCollection(list(corners[:, None] + frame), colors=GREY, linewidths=0.5, clip_on=False))
    font = 8 if width > 250 else 6
    for (x, y), title in zip(corners, titles, strict=True):
        axes.text(x, y + height + 7, shown(title, max(int(width / DPI / CHARACTER * 8 / font), 8)), size=font)
    sheet = Sheet(figure, axes, view, corners, width, height)
    if view.pole:
        _graticule(sheet)
    else:
        _ticks(sheet, font)
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]))
    return sheet


def _ticks(sheet: Sheet, font: int) -> None:
    view = sheet.view
    for k, (axis, length) in enumerate(((sheet.axes.xaxis, sheet.width), (sheet.axes.yaxis, sheet.height))):
        low, high = view.box[[k, k + 2]]
        label = 4 if k else 10.5 if view.degrees and (high - low) / length > 0.006 else 14  # wider with decimals
        least = max(label * font, length / 8) / length * (high - low)  # so that labels stay apart
        steps = (10, 15, 20, 30, 45, 60, 90, 180) if view.degrees and least > 5 else (1, 2, 5, 10)
        unit = 1 if steps[0] == 10 else 10 ** math.floor(math.log10(least))
        step = next((unit * step for step in steps if unit * step >= least), unit * steps[-1])
        values = step * np.arange(math.ceil(low / step), high // step + 1)
        places = (values - low) / (high - low) * length
        small = sheet.width < 200  # such panels have ticks on only one of them, which may then go to its edges
        edge = 0 if small or len(sheet.corners) == 1 else (6 * font, 5)[k]
        inside = (places >= edge) & (places <= length - edge)
        starts = np.unique(sheet.corners[sheet.corners[:, 1 - k] == 0, k])[: 1 if small else None]
        labels = [view.tick(value, k == 0) for value in values[inside]]
        axis.set_ticks((starts[:, None] + places[inside]).ravel(), labels * len(starts), size=font)
        axis.set_tick_params(length=2, pad=2)
        axis.set_label_text(view.titles[k])


def _graticule(sheet: Sheet) -> None:
    view, around = sheet.view, np.linspace(-180, 180, 91)
    edge = 90 - view.box[2]
    parallels = [view.pole * lat for lat in range(15, 90, 15) if lat > edge]
    lines = [np.column_stack([around, np.full(91, lat)]) for lat in parallels]
    lines += [np.array([(lon, view.pole * 90), (lon, view.pole * edge)]) for lon in range(0, 360, 90)]
    drawn = [corner + sheet.pixels(line) for corner in sheet.corners for line in lines]
    sheet.axes.add_collection(LineCollection(drawn, colors=GREY, linewidths=0.25))
    sheet.axes.set(xticks=[], yticks=[])
    labels = {"0°": 0, "90°E": 90, "180°": 180, "90°W": 270}
    places = {label: (lon, view.pole * (edge + 0.07 * view.box[2])) for label, lon in labels.items()}
    places |= {f"{abs(lat)}°{'NS'[lat < 0]}": (45, lat) for lat in parallels}
    for label, place in places.items() if sheet.width > 400 else ():
        x, y = sheet.corners[0] + sheet.pixels(np.array([place], float))[0]
        sheet.axes.text(x, y, label, size=6, ha="center", va="center", bbox={"fc": "w", "lw": 0, "pad": 0.5})


def _land(sheet: Sheet) -> np.ndarray:
    """A panel's land, as red, green, blue and opacity from the top left."""
    figure = Figure(((sheet.width + 0.01) / DPI, (sheet.height + 0.01) / DPI), DPI, facecolor="none")
    shapes = [_to_pixels(sheet.view, corners, sheet.width, sheet.height) for corners in sheet.view.land()]
    # Outlines first and fills over them, so that no seam shows where a continent is cut at the date line.
    outline = 0.7 if sheet.width > 250 else 0.4
    figure.add_artist(PolyCollection(shapes, facecolors="none", edgecolors=GREY, linewidths=outline, transform=None))
    figure.add_artist(
        PolyCollection(shapes, facecolors="#D9D6CF", edgecolors="#D9D6CF", linewidths=0.1, transform=None)
    )
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def fill(sheet: Sheet, tiles: Tiles | None = None, colours: Sequence[np.ndarray] = ()) -> None:
    """Paints each panel's cells in their colours, with the land over them."""
    width, height, view = sheet.width, sheet.height, sheet.view
    land = _land(sheet)
    dry = land[..., 3] > 0
    opacity = land[dry][:, 3:] / 255
    if tiles:
        coarse = 2 if width > 500 else 1
        x, y = np.meshgrid(np.arange(coarse / 2, width, coarse), np.arange(height - coarse / 2, 0, -coarse))
        points = view.box[:2] + np.column_stack([x.ravel() / width, y.ravel() / height]) * np.diff(
            view.box.reshape(2, 2), axis=0
        )
        positions = view.to_space(points)
        pixel = np.abs(positions[1] - positions[0]).max() * (not view.pole)
        cell = tiles.at(positions, max(0.5, 0.6 * pixel / tiles.size))  # a cell smaller than a pixel still shows
        cell = cell.reshape(x.shape).repeat(coarse, axis=0).repeat(coarse, axis=1)
    right, top = sheet.corners.max(axis=0) + (width, height)
    image = np.full((top, right, 4), 255, np.uint8)
    for k, (left, bottom) in enumerate(sheet.corners):
        panel = image[top - bottom - height : top - bottom, left : left + width, :3]
        if tiles:
            panel[:] = np.vstack([colours[k], np.full(3, 255, np.uint8)])[cell]
        panel[dry] = opacity * land[dry][:, :3] + (1 - opacity) * panel[dry]
    left, bottom = map(round, sheet.axes.bbox.p0)
    sheet.figure.figimage(image, left, bottom, zorder=-1, origin="upper")


def map_figure(view: View, tiles: Tiles, panels: Sequence[tuple[str, Floats]], scale: Scale, group: int = 1) -> Figure:
    """A map for each title and its values by cell."""
    sheet = blank_sheet(view, [title for title, _ in panels], group)
    fill(sheet, tiles, [scale.paint(values) for _, values in panels])
    tall = sheet.figure.bbox.height
    axes = sheet.figure.add_axes((0.28, 88 / tall, 0.5, 20 / tall))
    bar = sheet.figure.colorbar(
        ScalarMappable(scale.norm, scale.colours),
        axes,
        orientation="horizontal",
        extend="both" if scale.norm.vmin else "max",
        label=shown(scale.title, 90),
    )
    if isinstance(scale.norm, LogNorm):
        decades = np.log10(scale.norm.vmax / scale.norm.vmin)  # type: ignore[operator]
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
        axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(number))
    bar.outline.set_linewidth(0.4)  # type: ignore[operator]
    return sheet.figure
