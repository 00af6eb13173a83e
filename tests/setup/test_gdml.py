"""What Geant4 would misread in a GDML file is refused before Geant4 starts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import bremsfit
from bremsfit.simulation.facets import facets_fault

from models import box, cuboid, gdml, placed, replicas, setup_of, tessellated, volume

CORNERS, MESH = tessellated("mesh", cuboid((0, 0, 0), (1, 1, 1)))
GOOD = gdml(
    box("plate", 10)
    + MESH
    + '<tube name="pipe" rmax="5" z="9" deltaphi="360"/>'
    + '<union name="both"><first ref="plate"/><second ref="pipe"/><position x="3"/></union>'
    + '<loop for="i" to="3" step="1"><orb name="ball[i]" r="i"/></loop>',
    volume("slab", "lead", "plate", '<auxiliary auxtype="colour" auxvalue="red"/>')
    + volume("filter", "lead", "plate", replicas("slab", 5, "z", 2)),
    placed("filter", 40),
    define=CORNERS + '<variable name="i" value="1"/><rotation name="turn" x="1.57"/>',
    materials='<material name="lead"><D value="11"/><fraction n="1" ref="G4_Pb"/></material>',
)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('z="10"', 'z="1" unit="cm"', '<box name="plate"> has unit="cm".*write lunit="cm"'),
        ('z="40"', 'z="4" lunit="cm"', '<position> in <volume name="C_world">.*write unit="cm"'),
        ('x="1.57"', 'x="9" aunit="deg"', 'write unit="deg"'),
        ('"360"', '"90" unit="deg"', 'write aunit="deg"'),
        ('x="1.57"', 'x="90"', 'radians; add unit="deg"'),
        ('"360"', '"180"', 'radians; add aunit="deg"'),
        ('rmax="5"', 'rmax="5" rMin="4"', "did you mean 'rmin'"),
        (' r="i"', ' r="i" units="cm"', "ball.*ignore"),
        ('z="10"', 'z="1" lunit="inch"', 'lunit="inch".*mm, cm'),
        ('z="9"', 'z=""', 'lacks z="..."'),
        ('<D value="11"/>', "", "lacks <D>"),
        ('<D value="11"/>', '<D value="11" units="kg/m3"/>', "did you mean 'unit'"),
        ('<position z="40"/>', '<position z="40"/><position x="1"/>', "2 times"),
        ('<position z="40"/>', '<Position z="40"/>', "did you mean 'position'"),
        ("<physvol>", '<physvol z="3">', '<physvol> in .* has z="3"'),
        ('<width value="2" unit="mm"/>', '<width value="2"/>', "<width>.* lacks unit"),
        ('name="pipe"', 'name="plate"', "two different solids are named 'plate'"),
        ('name="mesh">', 'name="mesh" lunit="cm">', 'mesh.* in mm; add unit="cm"'),
        ('name="both"', 'name="both" lunit="cm"', 'both.* in mm; add unit="cm"'),
        ("</solids>", "", "line 2"),
    ],
)
def test_a_fault_is_named_with_its_place_and_its_fix(tmp_path, old, new, words):
    assert old in GOOD
    with pytest.raises(bremsfit.InputError, match=f"m.gdml: .*{words}"):
        setup_of(tmp_path, GOOD.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<gdml>", '<gdml xmlns:xsi="x" xsi:noNamespaceSchemaLocation="gdml.xsd">'),
        ("<solids>", "<solids>" + box("plate", 10)),
        ('name="both"', 'name="both" lunit="mm" aunit="deg"'),
        ("<auxiliary ", '<colorref ref="red"/><auxiliary '),
        ("</solids>", '<opticalsurface name="s" finish="ground"/></solids>'),
    ],
)
def test_what_changes_nothing_is_accepted(tmp_path, old, new):
    assert new in setup_of(tmp_path, GOOD.replace(old, new, 1)).geometry.text


def test_a_fault_in_a_module_is_named_with_that_file(tmp_path):
    (tmp_path / "part.gdml").write_text(GOOD.replace('z="10"', 'z="1" unit="cm"'))
    with pytest.raises(bremsfit.InputError, match=r"part\.gdml: .*lunit"):
        setup_of(tmp_path, gdml(places='<physvol><file name="part.gdml"/></physvol>'))


@given(st.integers(0, 2**32), st.floats(-3, 1))
def test_a_mesh_is_judged_alike_in_any_place_and_shape(seed, log_thickness):
    rng = np.random.default_rng(seed)
    turn, shift = Rotation.random(random_state=rng).as_matrix(), rng.normal(0, 300, 3)

    def fault(*bodies):
        return facets_fault(np.concatenate(bodies) @ turn + shift)

    plate = cuboid((-40, -40, 0), (40, 40, 10**log_thickness))
    block, cavity = cuboid((-50, -50, 20), (50, 50, 60)), cuboid((-20, -20, 30), (20, 20, 50))
    assert fault(plate) is fault(plate, block) is fault(block, cavity[:, ::-1]) is None
    assert "inside out" in fault(plate[:, ::-1])
    assert "inside out" in fault(plate[:, ::-1], block)  # Their volume is still positive.
    assert "overlap" in fault(block, cavity)
    assert "hole" in fault(block[:-1])
    assert fault(plate[:-4], plate[-4:, ::-1])  # The front and the back face inwards.
