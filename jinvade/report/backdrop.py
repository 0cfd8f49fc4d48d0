"""What makes a figure a map: water, borders, the outline, degrees, towns and a scale bar."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Annotation

from jinvade.io.coordinates import DEGREES, is_geographic, project
from jinvade.io.grids import Grid, round_length
from jinvade.io.outlines import parts_of
from jinvade.report import ground as grounds
from jinvade.report import style
from jinvade.report.ground import Ground, distance, mesh, strokes

_MOST_TOWNS, _TOWN_ROOM = 10, 30  # the room is in points, from any larger town
_SIDES: tuple[tuple[Any, dict], ...] = (
    ((3, 2), {}),
    ((-3, 2), {"ha": "right"}),
    ((0, -3), {"ha": "center", "va": "top"}),
)
_HALO = [patheffects.withStroke(linewidth=1.8, foreground="white", alpha=0.85)]


def unit(crs: str | None) -> int:
    """Of a map's axes, in the working system's own."""
    return 1 if crs and is_geographic(crs) else 1000


def cells_image(ax: Axes, grid: Grid, values: np.ndarray, **shades: Any) -> AxesImage:
    """Of values by column and row."""
    west, south, east, north = np.divide(grid.bounds, unit(grid.crs))
    return ax.imshow(values.T, origin="lower", extent=(west, east, south, north), interpolation="nearest", **shades)


def colour_bar(ax: Axes, shades: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """As high as the map beside it, whatever its shape."""
    bar = ax.figure.colorbar(shades, ax.inset_axes((1.03, 0, 0.035, 1)), **options)
    bar.set_label(label, parse_math=False)
    bar.ax.tick_params(labelsize="small")
    return bar


def degree_text(value: float, sides: str) -> str:
    """`sides` is "EW" or "NS"."""
    value = round((value + 180) % 360 - 180, 7)
    return f"{abs(value):.7f}".rstrip("0").rstrip(".") + "°" + sides[int(value < 0)] * bool(value % 180)


class _Marks(Artist):
    """All that depends on the view, and so is worked out when the figure is drawn."""

    zorder = 5

    def __init__(self, ax: Axes, ground: Ground) -> None:
        super().__init__()
        self.ax, self.ground, self.unit = ax, ground, unit(ground.crs)
        self.set_in_layout(False)

    @property
    def _view(self) -> list[float]:
        return (np.sort(self.ax.viewLim.get_points(), 0).ravel() * self.unit).tolist()

    def _text(self, text: str, place: Any, offset: tuple[float, float], size: float = 7, **look: Any) -> Annotation:
        label = Annotation(text, tuple(place), offset, textcoords="offset points", fontsize=size, **look)
        label.set(color=grounds.TOWN, path_effects=_HALO, parse_math=False, usetex=False)
        label.axes = self.ax
        label.set_figure(self.ax.figure)
        return label

    def _line(self, places: Any, **look: Any) -> Line2D:
        return Line2D(*np.transpose(places) / self.unit, transform=self.ax.transData, figure=self.ax.figure, **look)

    def _scale_bar(self) -> Iterator[Artist]:
        west, south, east, north = self._view
        across = self.ground.metres((west + east) / 2, (south + north) / 2)[0]
        metres = round_length((east - west) * across / 4)
        x, y = west + 0.035 * (east - west) + np.array([0, metres / across]), south + 0.045 * (north - south)
        halo = [patheffects.withStroke(linewidth=3, foreground="white")]
        yield self._line([(x[0], y), (x[1], y)], color=style.INK, linewidth=1.4, marker="|", path_effects=halo)
        plate = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
        yield self._text(distance(metres), np.array([x.mean(), y]) / self.unit, (0, 5), 8, ha="center", bbox=plate)

    def _credit(self) -> Iterator[Artist]:
        corner: dict = {"xycoords": "axes fraction", "ha": "right"}
        if self.ground.on_earth:
            rough = grounds.NARROWEST <= self.ground.width / self.ground.error < 5 * grounds.NARROWEST
            yield self._text(
                f"Lines to about {distance(self.ground.error)}. " * rough + "GSHHG, GeoNames",
                (1, 0),
                (-2, 2.5),
                5,
                **corner,
            )
        if whereabouts := self.ground.whereabouts:
            yield self._text(whereabouts, (1, 0), (-2, 10), **corner)

    def _graticule(self) -> Iterator[Artist]:
        """Meridians are named at the top, and parallels on the right."""
        ground, view = self.ground, self._view
        places = ground.degrees(*mesh(view, 21))
        if ground.in_degrees or not (known := np.isfinite(places[0])).any():
            return
        places = places[:, known]
        middle = places[0, known.sum() // 2]
        places[0] = (places[0] - middle + 180) % 360 + middle - 180
        for axis, sides in enumerate(("EW", "NS")):
            along = np.linspace(places[1 - axis].min(), places[1 - axis].max(), 100)
            along = np.clip(along + 0.1 * (along - along.mean()), *((-540, 540) if axis else (-90, 90)))
            step = round_length(np.ptp(places[axis]) / 2)
            step = 30 * (step // 50) or step
            for level in step * np.arange(np.ceil(places[axis].min() / step), places[axis].max() / step):
                longitude, latitude = (along, np.full(100, level)) if axis else (np.full(100, level), along)
                line = np.column_stack(project(longitude, latitude, DEGREES, ground.crs))
                line[~np.isfinite(line)] = np.nan
                # A line leaps across the map where the projection cuts the Earth.
                line[1:][np.hypot(*np.diff(line, axis=0).T) > (view[2] - view[0]) / 2] = np.nan
                pieces = np.stack([line[:-1], line[1:]], 1)
                pieces = shapely.linestrings(pieces[np.isfinite(pieces).all((1, 2))])
                if len(pieces := parts_of(shapely.intersection(pieces, shapely.box(*view)), 1)):
                    look: dict = {"color": grounds.GRATICULE, "linewidth": 0.4, "alpha": 0.3, "clip_box": self.ax.bbox}
                    yield self._line(line, **look)
                    ends = shapely.get_coordinates(pieces) / self.unit
                    side: dict = {"ha": "right", "va": "center"} if axis else {"ha": "center", "va": "top"}
                    offset = (-2, 0) if axis else (0, -2)
                    yield self._text(degree_text(level, sides), ends[ends[:, 1 - axis].argmax()], offset, **side)

    def parts(self, renderer: RendererBase) -> Iterator[Artist]:
        """A label is left out if it would run off the map, or into other text."""
        taken = [text.get_window_extent(renderer) for text in self.ax.texts]

        def fits(label: Artist) -> bool:
            box = label.get_window_extent(renderer)
            if self.ax.bbox.count_contains(box.corners()) < 4 or box.padded(2).count_overlaps(taken):
                return False
            taken.append(box)
            return True

        for part in (*self._scale_bar(), *self._credit()):
            taken.append(part.get_window_extent(renderer))
            yield part
        for part in self._graticule():
            if not isinstance(part, Annotation) or fits(part):
                yield part
        towns, view = self.ground.towns, self._view
        room = _TOWN_ROOM * self.ax.figure.dpi / 72 * (view[2] - view[0]) / self.ax.bbox.width
        towns = towns[shapely.contains_xy(shapely.box(*view), towns.x, towns.y) & (towns.apart > room)]
        for name, place in zip(towns.name[:_MOST_TOWNS], towns[["x", "y"]].to_numpy(), strict=False):
            sides = (self._text(name, place / self.unit, at, style="italic", **way) for at, way in _SIDES)
            if label := next(filter(fits, sides), None):
                yield self._line([place], marker="o", markersize=2.6, mfc="white", mec=grounds.TOWN, mew=0.6)
                yield label

    def draw(self, renderer: RendererBase) -> None:
        for part in self.parts(renderer) if self.get_visible() else ():
            part.draw(renderer)


def _add(ax: Axes, ground: Ground, shape: Any, gid: str, zorder: float, **look: Any) -> None:
    if paths := [Path(corners / unit(ground.crs)) for corners in strokes(shape)]:
        look = {"facecolor": "none", "edgecolor": "none", "joinstyle": "round"} | look
        patch = ax.add_artist(PathPatch(Path.make_compound_path(*paths), zorder=zorder, gid=gid, **look))
        patch.set_in_layout(False)


def backdrop(ax: Axes, ground: Ground) -> Axes:
    """Make a map of axes that hold data in km of the working system, or in degrees if that is in degrees.

    Call it after drawing. The view becomes the ground's, and still grows to hold whatever is drawn later. Water lies
    under images, and lines over them, but under all else that has a `zorder` of 1 or more.
    """
    known = ground.landmarks if ground.width >= grounds.NARROWEST * ground.error else None
    ax.set_facecolor(grounds.LAND if known else grounds.PLAIN)
    if known:
        _add(ax, ground, known.water, "water", -2, facecolor=grounds.WATER)
        for kind, lines in known.lines.items():
            colour, width = grounds.LINES[kind]
            _add(ax, ground, lines, kind, -1.5 if kind == "rivers" else 0.5, edgecolor=colour, linewidth=0.75 * width)
    if ground.outline is not None:
        _add(ax, ground, ground.veil, "veil", -1, facecolor="white", alpha=grounds.VEIL)
        _add(ax, ground, ground.outline, "outline", 0.6, edgecolor=grounds.OUTLINE, linewidth=0.7)
    ax.add_artist(_Marks(ax, ground))
    ax.ignore_existing_data_limits = True
    ax.update_datalim(np.reshape(ground.view, (2, 2)) / unit(ground.crs))
    ax.margins(0)
    ax.autoscale()
    ax.set_aspect(ground.stretch, "box")
    ax.spines[:].set(visible=True, color=style.GREY, linewidth=0.6)
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    ax.tick_params(labelsize="small")
    if ground.in_degrees:
        ax.set(xlabel="longitude", ylabel="latitude")
        ax.xaxis.set_major_formatter(lambda value, _: degree_text(value, "EW"))
        ax.yaxis.set_major_formatter(lambda value, _: degree_text(value, "NS"))
    else:
        ax.set(xlabel="x, in km", ylabel="y, in km")
        ax.ticklabel_format(useOffset=False, style="plain")
    return ax
