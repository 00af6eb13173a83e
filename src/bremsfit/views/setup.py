"""A setup drawn to scale, in the plane of the beam and the line of sight."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.patches import Circle, Patch, Polygon, Wedge

from bremsfit.arrays import Floats
from bremsfit.files.figures import GREY, RED, SKY, panels, styled
from bremsfit.setup.description import Description
from bremsfit.setup.geometry import Geometry, Tube
from bremsfit.simulation.models import ask_geant4
from bremsfit.views.stack import draw_sheets

_COLOURS = [colormaps["tab20"](i) for i in (2, 4, 8, 10, 12, 16, 0, 3, 5, 9, 11, 13, 17, 14)]
_PIXELS = 420
_GAS = 0.01


def draw_setup(setup: Description, axes: Any = None) -> Any:
    """Draw the whole setup; and a stack's sheets below it, unless `axes` are given."""
    if not setup.stack or axes is not None:
        return _whole(setup, axes)
    with panels("a;b", (8.0, 6.0), height_ratios=(4, 5)) as (figure, by_letter):
        _whole(setup, by_letter["a"])
        draw_sheets(by_letter["b"], setup.stack)
    return figure


def _whole(setup: Description, axes: Any) -> Any:
    """Draw the parts, or a cut through the GDML model."""
    with styled(axes, (8.0, 4.8)) as ax:
        geometry = setup.geometry
        handles = _parts(ax, geometry) if isinstance(geometry, Geometry) else _model(ax, setup)
        source = setup.sections.source
        tilt = math.degrees(
            math.atan2(
                math.sin(math.radians(source.tilt)) * math.cos(math.radians(source.azimuth)),
                math.cos(math.radians(source.tilt)),
            )
        )
        half, length = max(source.half_angle, source.spread, 1), 0.09 * np.ptp(ax.get_xlim())
        if isinstance(geometry, Geometry) and geometry.chamber:
            length = min(length, geometry.chamber.inner)
        label = f"{source.particle}s, half-angle {source.half_angle:g}°"
        label += f", tilt {source.tilt:g}°" if source.tilt else ""
        beam = Wedge(
            (0, 0), length, tilt - half, tilt + half, color=RED, alpha=0.3, lw=0, label=label
        )
        handles.insert(0, ax.add_patch(beam))
        ax.set(aspect="equal", xlabel="z (mm)", ylabel="x (mm)")
        legend = ax.legend(handles=handles[:24], loc="upper left", bbox_to_anchor=(1.02, 1))
        if axes is None:  # A long, flat setup needs a low figure.
            height = 1 + 5.4 * np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim())
            ax.figure.set_figheight(min(max(height, 0.8 + 0.17 * len(handles)), 4.8))
        for text in legend.get_texts():
            text.set_parse_math(False)
        return ax.figure


def _outline(tube: Tube, angle: float, side: int) -> Floats:
    inner, outer = side * tube.bore, side * tube.radius
    corners = [[tube.near, inner], [tube.far, inner], [tube.far, outer], [tube.near, outer]]
    turn = [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
    return np.asarray(np.array(corners) @ np.array(turn))


def _tubes(geometry: Geometry) -> list[Tube]:
    """Return the parts on the line of sight, as they appear in the cut."""
    if not (stack := geometry.stack):
        return list(geometry.tubes)
    end, inner, outer = stack.slabs[-1].far, stack.outline.half_width, stack.outer.half_width
    tubes = [*geometry.tubes[:-1], Tube("sheets", stack.slabs[0].material, stack.near, end, inner)]
    if stack.shield:
        tubes.append(Tube("shield", stack.shield, stack.near, end, outer, inner))
        tubes.append(Tube("shield", stack.shield, end, stack.far, outer))
    return tubes


def _parts(ax: Any, geometry: Geometry) -> list[Any]:
    handles: dict[str, Any] = {}
    if wall := geometry.chamber:
        ax.add_patch(Circle((0, 0), wall.outer, color="white"))
        turn = np.linspace(0, 1, 361)
        sides = []
        for radius, order in ((wall.outer, 1), (wall.inner, -1)):
            gap = math.asin(wall.port / radius)
            angles = (geometry.angle + gap + 2 * (np.pi - gap) * turn)[::order]
            sides.append(radius * np.column_stack([np.cos(angles), np.sin(angles)]))
        label = f"chamber: {wall.material}, {wall.outer - wall.inner:g} mm"
        handles["chamber"] = ax.add_patch(
            Polygon(np.vstack(sides), color=GREY, lw=0.4, label=label)
        )
    placed = [(disc, 0.0) for disc in geometry.target] + [
        (t, geometry.angle) for t in _tubes(geometry)
    ]
    for tube, angle in placed:
        if tube.name not in handles:
            colour = (
                SKY
                if tube.name in ("crystal", "sheets")
                else _COLOURS[len(handles) % len(_COLOURS)]
            )
            wraps = tube.name in ("housing", "shield")
            size = tube.radius - tube.bore if wraps else tube.far - tube.near
            name = tube.name[7:-1] if tube.name.startswith("layer '") else tube.name
            material = "" if tube.name == "sheets" else f"{tube.material}, "
            label = f"{name[:40]}: {material}{size:g} mm".lstrip("_")
            handles[tube.name] = Patch(color=colour, label=label)
        for side in (1, -1):
            colour = handles[tube.name].get_facecolor()
            ax.add_patch(Polygon(_outline(tube, angle, side), color=colour, linewidth=0.6))
    end = geometry.crystal.near * geometry.sight
    label = f"line of sight, {math.degrees(geometry.angle):g}°"
    (line,) = ax.plot([0, end[2]], [0, end[0]], "--", color="black", linewidth=0.6, label=label)
    ax.set_facecolor("#F3F7FA")
    ax.set_title("vacuum in white, air in pale grey" if wall else "no chamber: all in air")
    ax.autoscale_view()
    return [*handles.values(), line]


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
    colours: list[Any] = ["white", *(_COLOURS[i % len(_COLOURS)] for i in range(len(names) - 1))]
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
