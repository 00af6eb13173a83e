"""A setup drawn to scale, in the plane of the beam and the line of sight."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch, Polygon, Wedge

from bremsfit.files.figures import GREEN, RED, rows, styled
from bremsfit.setup.description import Description
from bremsfit.setup.geometry import Geometry
from bremsfit.setup.materials import AIR, VACUUM
from bremsfit.simulation.models import ask_geant4
from bremsfit.views.setup_cut import COLOURS, MEDIA, Piece, in_plane, pieces, title_of
from bremsfit.views.stack import draw_sheets

_PIXELS = 420
_GAS = 0.01
# A hole or a crystal under this share of the drawing is less than 3 mm on paper.
_SMALL = 0.025
_MOST_IN_LEGEND = 28
_INSETS_IN_A_ROW = 4
# Axes that are less than this many inches wide get a short legend above them.
_NARROW = 4.0
_TIGHT = {"ncols": 3, "columnspacing": 0.8, "handlelength": 1.2, "labelspacing": 0.25}
# In inches: the figure's width, what the legend leaves of it, and the heights of its rows.
_WIDTH, _DRAWING, _TALLEST, _INSETS, _SHEETS, _LEGEND_LINE = 8.0, 4.8, 4.8, 2.2, 3.2, 0.165


@dataclass(frozen=True)
class _Inset:
    """A window from `near` to `far` on the line of sight, or on z; and `half` to each side."""

    title: str
    near: float
    far: float
    half: float
    on_sight: bool = True


def draw_setup(setup: Description, axes: Any = None) -> Any:
    """Draw the whole setup; and its insets and a stack's sheets, unless `axes` are given."""
    geometry = setup.geometry
    if not isinstance(geometry, Geometry):
        with styled(axes, (_WIDTH, _TALLEST)) as ax:
            handles = _model(ax, setup)
            _finish(ax, [*_beams(ax, setup, 0.09 * np.ptp(ax.get_xlim())), *handles])
            return ax.figure
    cut = list(pieces(geometry))
    if axes is not None:
        with styled(axes) as ax:
            _whole(ax, setup, geometry, cut)
            return ax.figure
    width, height = np.ptp(np.vstack([[0, 0], *(piece.corners for piece in cut)]), axis=0)
    insets = list(_insets(geometry, _SMALL * max(width, height)))
    lines = min(len({piece.label for piece in cut}) + 5, _MOST_IN_LEGEND)
    top = min(max(0.8 + _DRAWING * height / width, 0.6 + _LEGEND_LINE * lines), _TALLEST)
    count = math.ceil(len(insets) / _INSETS_IN_A_ROW)
    with rows(_WIDTH, [top, *[_INSETS] * count, *[_SHEETS] * bool(setup.stack)]) as (figure, parts):
        whole = parts[0].subplots()
        _whole(whole, setup, geometry, cut)
        whole.set_adjustable("datalim")
        if setup.stack:
            draw_sheets(parts[-1].subplots(), setup.stack)
        columns = min(max(len(insets), 3), _INSETS_IN_A_ROW)
        grids = [part.add_gridspec(1, columns) for part in parts[1 : 1 + count]]
        for index, inset in enumerate(insets):
            row, column = divmod(index, columns)
            ax = parts[1 + row].add_subplot(grids[row][column])
            _draw_inset(ax, setup, geometry, cut, inset)
            _mark(whole, ax, inset, geometry.angle, index + 1)
    return figure


def _whole(ax: Any, setup: Description, geometry: Geometry, cut: list[Piece]) -> None:
    handles = _draw_cut(ax, geometry, cut, 0.0)
    ax.autoscale_view()
    size = max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()))
    length = min(0.1 * size, 0.8 * geometry.chamber.inner if geometry.chamber else math.inf)
    media = [Patch(facecolor=MEDIA[AIR.name], edgecolor="0.6", linewidth=0.5, label="air")]
    if geometry.chamber or any(t.material == VACUUM for t in (*geometry.target, *geometry.tubes)):
        media += [Patch(facecolor=MEDIA[VACUUM.name], edgecolor="0.6", lw=0.5, label="vacuum")]
    _finish(ax, [*media, *_beams(ax, setup, length), *handles])
    ax.autoscale_view()


def _finish(ax: Any, handles: list[Any]) -> None:
    ax.set(aspect="equal", xlabel="z (mm)", ylabel="x (mm)")
    handles = handles[:_MOST_IN_LEGEND]
    if ax.get_window_extent().width / ax.figure.dpi > _NARROW:
        legend = ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.02, 1))
    else:
        # One column of a journal has room only for the parts' names.
        names = [re.split("[:,]", handle.get_label())[0] for handle in handles]
        ax.set_adjustable("datalim")
        legend = ax.legend(handles, names, loc="lower center", bbox_to_anchor=(0.45, 1), **_TIGHT)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_cut(ax: Any, geometry: Geometry, cut: list[Piece], angle: float) -> list[Any]:
    """Draw the parts and the line of sight, with the direction at `angle` to the right."""
    ax.set_facecolor(MEDIA[AIR.name])
    turn, handles = in_plane(angle).T, dict[str, Any]()
    for piece in cut:
        patch = ax.add_patch(Polygon(piece.corners @ turn, label=piece.label, **piece.style))
        handles.setdefault(piece.label, patch)
    right, up = geometry.crystal.near * geometry.sight[::-2] @ turn
    label = f"line of sight, {math.degrees(geometry.angle):g}°"
    line = ax.plot([0, right], [0, up], "--", color="black", linewidth=0.6, label=label)
    return [*line, *(patch for label, patch in handles.items() if label)]


def _beams(ax: Any, setup: Description, length: float) -> Iterator[Any]:
    """Draw the laser and the source's cone, which is darker where it holds every energy."""
    if (incidence := setup.laser.incidence) is not None:
        start = -length * in_plane(math.radians(incidence))[0]
        label = f"laser, incidence {incidence:g}°"
        yield from ax.plot([start[0], 0], [start[1], 0], color=GREEN, label=label)
        head = {"arrowstyle": "-|>", "color": GREEN, "linewidth": 0, "shrinkB": 0}
        ax.annotate("", (0, 0), start, arrowprops=head)
    source = setup.sections.source
    tilt, turn = math.radians(source.tilt), math.radians(source.azimuth)
    middle = math.degrees(math.atan2(math.sin(tilt) * math.cos(turn), math.cos(tilt)))
    angles = sorted(set(source.half_angle_range))
    label = f"{source.particle}s, half angle {' to '.join(f'{a:.3g}' for a in angles)}°"
    label += f", tilt {source.tilt:g}°" if source.tilt else ""
    for angle in angles:
        half = max(angle, source.spread, 1)
        cone = Wedge((0, 0), length, middle - half, middle + half, color=RED, alpha=0.25, lw=0)
        ax.add_patch(cone).set(label=label, zorder=1.2)
    yield cone


def _insets(geometry: Geometry, small: float) -> Iterator[_Inset]:
    """Yield the target, and the apertures and the crystal if they are `small` or less across."""
    if target := geometry.envelope:
        half = 1.15 * max(target.radius, target.far / 2)
        yield _Inset("target", target.far / 2 - half, target.far / 2 + half, half, on_sight=False)
    for tube in sorted(geometry.tubes, key=lambda tube: tube.near):
        margin = 0.3 * (tube.far - tube.near)
        if tube.hole and tube.name.startswith("layer") and 2 * tube.bore < small:
            title = f"{title_of(tube)[:22]}\nhole {tube.hole.size}"
            yield _Inset(title, tube.near - margin, tube.far + margin, 4 * tube.hole.half_width)
        elif tube.name == "crystal" and 2 * tube.outline.half_width < small:
            title = f"crystal\n{tube.outline.size}"
            yield _Inset(
                title, tube.near - margin, tube.far + margin, 1.6 * tube.outline.half_width
            )


def _draw_inset(
    ax: Any, setup: Description, geometry: Geometry, cut: list[Piece], inset: _Inset
) -> None:
    _draw_cut(ax, geometry, cut, geometry.angle * inset.on_sight)
    ax.set(xlim=(inset.near, inset.far), ylim=(-inset.half, inset.half))
    ax.set_title(inset.title, loc="center", parse_math=False)
    ax.locator_params(nbins=4)
    ax.ticklabel_format(useOffset=False)
    if inset.on_sight:
        ax.set(xlabel="distance (mm)", ylabel="across (mm)")
    else:
        list(_beams(ax, setup, 0.7 * min(inset.half, max(-inset.near, inset.far / 2))))
        ax.set(aspect="equal", xlabel="z (mm)", ylabel="x (mm)")


def _mark(whole: Any, ax: Any, inset: _Inset, angle: float, number: int) -> None:
    """Give an inset a number, and point with it to its place in the whole drawing."""
    ring = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5}
    style = {"bbox": ring, "ha": "center", "va": "center", "fontsize": 7}
    ax.annotate(number, (0, 1), (11, -11), "axes fraction", "offset points", **style)
    along, across = in_plane(angle)
    place = inset.on_sight * (inset.near + inset.far) / 2 * along
    offset = 26 * across * (-1) ** (number + 1)  # Neighbours go to opposite sides.
    line = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 1}
    whole.annotate(number, place, offset, textcoords="offset points", arrowprops=line, **style)


def _model(ax: Any, setup: Description) -> list[Any]:
    """Ask Geant4 what lies at each pixel, in the plane through the z axis and the crystal."""
    centre, radius = ask_geant4(setup, "crystal_bounds")
    azimuth = math.atan2(centre[1], centre[0])
    reach = float(np.linalg.norm(centre)) + 2.5 * radius
    line = np.linspace(-reach, reach, _PIXELS)
    z, across = (grid.ravel() for grid in np.meshgrid(line, line))
    points = np.column_stack([across * math.cos(azimuth), across * math.sin(azimuth), z])
    found = [
        f"{at[0]}: {at[1].removeprefix('G4_')}" if at and at[2] > _GAS else ""
        for at in ask_geant4(setup, "locate", points)
    ]
    names, pixels = np.unique(["", *found], return_inverse=True)
    colours: list[Any] = ["white", *(COLOURS[i % len(COLOURS)] for i in range(len(names) - 1))]
    ax.imshow(
        pixels[1:].reshape(_PIXELS, _PIXELS),
        ListedColormap(colours),
        vmin=-0.5,
        vmax=len(names) - 0.5,
        origin="lower",
        extent=(-reach, reach, -reach, reach),
        interpolation="nearest",
    )
    ax.set_title(f"cut through the crystal; parts under {line[1] - line[0]:.1g} mm may not show")
    return [
        Patch(color=c, label=str(n).lstrip("_"))
        for n, c in zip(names[1:], colours[1:], strict=True)
    ]
