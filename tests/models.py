"""GDML models, as text. Each has a crystal of NaI at z = 100 mm, and some parts before it."""

import itertools

import numpy as np

import bremsfit

SETUP = '[source]\nparticle = "photon"\nhalf_angle = "5 deg"\n[gdml]\nfile = "m.gdml"\n'


def volume(name, material, solid, inside=""):
    made = f'<materialref ref="{material}"/><solidref ref="{solid}"/>'
    return f'<volume name="{name}">{made}{inside}</volume>'


def placed(name, z):
    return f'<physvol><volumeref ref="{name}"/><position z="{z}"/></physvol>'


def box(name, thickness, width=80):
    return f'<box name="{name}" x="{width}" y="{width}" z="{thickness}"/>'


def replicas(name, number, axis, width, unit="mm"):
    return (
        f'<replicavol number="{number}"><volumeref ref="{name}"/><replicate_along_axis>'
        f'<direction {axis}="1"/><width value="{width}" unit="{unit}"/>'
        f'<offset value="0" unit="{unit}"/></replicate_along_axis></replicavol>'
    )


def gdml(solids="", volumes="", places="", *, define="", materials="", crystal="C", inside=""):
    """Return a model. Its own solids and its world are named after the crystal."""
    solids += box(f"{crystal}_shape", 20, 50) + box(f"{crystal}_room", 900, 900)
    volumes += volume(crystal, "G4_SODIUM_IODIDE", f"{crystal}_shape", inside)
    places += placed(crystal, 100)
    world = volume(f"{crystal}_world", "G4_Galactic", f"{crystal}_room", places)
    return (
        f'<?xml version="1.0"?>\n<gdml><define>{define}</define><materials>{materials}</materials>'
        f"<solids>{solids}</solids><structure>{volumes}{world}</structure>"
        f'<setup name="Default" version="1.0"><world ref="{crystal}_world"/></setup></gdml>'
    )


def cuboid(low, high):
    """Return the twelve triangles of a box, facing outwards."""
    corners = np.array([*itertools.product(*zip(low, high, strict=True))], dtype=float)
    faces = (0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)
    return corners[[each for a, b, c, d in faces for each in ((a, b, c), (a, c, d))]]


def tessellated(name, triangles):
    """Return the definitions of a mesh's corners, and its solid."""
    define = "".join(
        f'<position name="{name}{n}" x="{x}" y="{y}" z="{z}"/>'
        for n, (x, y, z) in enumerate(triangles.reshape(-1, 3))
    )
    facets = "".join(
        f'<triangular vertex1="{name}{n}" vertex2="{name}{n + 1}" vertex3="{name}{n + 2}"/>'
        for n in range(0, 3 * len(triangles), 3)
    )
    return define, f'<tessellated name="{name}">{facets}</tessellated>'


def setup_of(folder, text, read='crystal = "C"'):
    (folder / "m.gdml").write_text(text)
    return bremsfit.Setup.from_toml(SETUP + read, folder=folder)
