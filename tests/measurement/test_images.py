"""Scans and frames: their scales, regions, errors, saturation and hot pixels."""

import json
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import roifile
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon
from scipy.ndimage import gaussian_filter

import bremsfit
from bremsfit.measurement.images.regions import Region
from bremsfit.notices import codes

import scans
from conftest import ROOT

TRUTH = np.array([900.0, 250.0, 40.0])
PLATES = scans.picture(TRUTH, background=2)


@pytest.fixture(autouse=True)
def regions(cli):
    scans.regions(3)


def read(path, **options):
    return bremsfit.read(path, **{"regions": "regions.toml"} | options)


def frame(path, image):
    tifffile.imwrite(path, np.round(image).astype("u2"))
    return path


@pytest.mark.parametrize("R,S,L", [(50, 4000, 5), (200, 10_000, 4)])
@pytest.mark.parametrize("name", ["shot.img", "shot.inf", "."])
def test_a_fuji_scan_gives_psl_less_the_background(name, R, S, L):
    scans.fuji("shot.img", PLATES, R, S, L)
    found = read(name)
    np.testing.assert_allclose(found.values[0], TRUTH, rtol=2e-4)
    assert (found.names, found.units[0], found.limits.any()) == (("shot",), "PSL/mm2", False)


def test_a_typhoons_inf_lacks_a_line_and_a_linear_scan_needs_its_factor(cli):
    inf = scans.fuji("a.img", PLATES).with_suffix(".inf")
    text = inf.read_text().replace("BAS_", "FLA_").replace("20*40\n", "")
    inf.write_text(text + "S,ScaleType=Exponential\n")
    np.testing.assert_allclose(read("a.img").values[0], TRUTH, rtol=2e-4)
    inf.write_text(text + "H,ScaleType=Linear\n")
    cli("read a.img --regions regions.toml").refused("a.img", "linear", "--scanner-factor")
    np.round(PLATES / (100 * 0.1 * 10**2.5) * 65_535).astype(">u2").tofile("a.img")
    np.testing.assert_allclose(read("a.img", scanner_factor=0.1).values[0], TRUTH, rtol=1e-3)


def test_a_gel_file_holds_square_roots_and_is_asked_for_what_it_lacks(cli):
    psl = PLATES * 0.05**2
    roots = np.round(65_535 * np.sqrt(psl / (0.5**2 * 0.3 * 10**2.5))).astype("u2")
    tag = [(33_445, "I", 1, 2, True)]
    with tifffile.TiffWriter("a.gel") as file:
        file.write(roots, resolution=(200, 200), resolutionunit="CENTIMETER", extratags=tag)
        file.write(roots[::4, ::4])
    done = cli("read a.gel --regions regions.toml")
    done.refused("a.gel", "--latitude", "--scanner-factor")
    assert "--pixel-size" not in done.err
    found = read("a.gel", latitude=5, scanner_factor=0.3)
    np.testing.assert_allclose(found.values, [TRUTH], rtol=1e-3)


def test_a_tiff_of_imagej_keeps_the_scanners_settings_also_once_converted(cli):
    lines = scans.fuji("a.img", PLATES).with_suffix(".inf").read_text().split("\n")
    info = {"Info": "\n".join(f"Line #{n:02} = {line}" for n, line in enumerate(lines, 1))}
    tifffile.imwrite("raw.tif", scans.levels(PLATES).astype("u2"), imagej=True, metadata=info)
    tifffile.imwrite("psl.tif", (PLATES * 0.3**2).astype("f4"), imagej=True, metadata=info)
    tifffile.imwrite("bare.tif", scans.levels(PLATES).astype("u2"), compression="lzw")
    settings = {"pixel_size": 300, "sensitivity": 4000, "latitude": 5}
    for found in (read("raw.tif"), read("psl.tif"), read("bare.tif", **settings)):
        np.testing.assert_allclose(found.values[0], TRUTH, rtol=2e-4)
    cli("read bare.tif --regions regions.toml --latitude 5").refused("--pixel-size", "--sens")


def test_frames_are_shots_in_their_natural_order_and_a_picture_in_colour_is_refused(cli):
    Path("run").mkdir()
    for shot in (1, 2, 10):
        image = np.round(scans.picture(shot * TRUTH, 100)).astype("u2")
        Path(f"run/f{shot}.png").write_bytes(imagecodecs.png_encode(np.dstack(3 * [image])))
    found = read("run")
    assert (found.names, found.units[0]) == (("f1", "f2", "f10"), "counts")
    np.testing.assert_allclose(found.values, np.outer([1, 2, 10], TRUTH))
    tifffile.imwrite("pages.tif", np.stack([image, 2 * image]), photometric="minisblack")
    np.testing.assert_allclose(read("pages.tif").values, np.outer([10, 20], TRUTH))
    Path("c.png").write_bytes(imagecodecs.png_encode(np.dstack([image, image, 0 * image])))
    cli("read c.png --regions regions.toml").refused("c.png", "colour")
    cli("read run").refused("f1.png", "--regions")


def test_the_error_holds_the_scatter_also_if_neighbours_share_their_noise():
    rng, pulls = np.random.default_rng(1), []
    for _ in range(40):
        noise = gaussian_filter(rng.normal(0, 40, PLATES.shape), 0.7)
        found = read(frame("f.tif", PLATES + 500 + noise))
        pulls.append((found.values - TRUTH) / found.errors)
    # An error from the pixels' own scatter would be 2.5 times too small.
    assert 0.85 < np.std(pulls) < 1.4


def test_hits_on_a_camera_do_not_count_even_if_they_saturate():
    rng = np.random.default_rng(2)
    clean = rng.poisson(PLATES + 100).astype(float)
    spoiled = np.where(rng.random(clean.shape) < 0.02, rng.uniform(2e3, 9e4, clean.shape), clean)
    spoiled[20:24, 120:126] = 65_535
    before, after = read(frame("a.tif", clean)), read(frame("b.tif", spoiled.clip(0, 65_535)))
    assert (abs(after.values - before.values) < before.errors).all() and not after.limits.any()
    assert not any("hot" in note for note in before.notes)


@pytest.mark.parametrize("top", [4095, 65_520, 3000])
def test_a_cameras_saturation_is_found_at_any_level(top):
    image = scans.picture([top, 0.8 * top, 40], 0, noise=0.03).clip(0, top)
    found = read(frame("f.tif", image))
    assert found.limits.tolist() == [[True, False, False]]
    assert codes(found.notices) == {"saturated-channel"}
    assert read("f.tif", clip=0.8 * top).limits.tolist() == [[True, True, False]]


def test_one_saturated_pixel_of_a_scan_makes_a_lower_limit(cli):
    image = PLATES.copy()
    image[30, 80] = 1e9
    scans.fuji("a.img", image)
    facts = json.loads(cli("read a.img --regions regions.toml --json --plot a.png").out)
    assert facts["lower_limits"] == [[False, True, False]] and Path("a.png").exists()
    assert "over" in cli("read a.img --regions regions.toml").out


def test_repeated_scans_come_to_the_scale_of_the_first(cli):
    truth = np.array([2e5, 5e4, 9000.0])
    for scan, left in enumerate((1, 0.3, 0.12), 1):
        scans.fuji(f"s{scan}.img", scans.picture(left * truth, 2, noise=0.03, seed=scan))
    assert read("s1.img").limits.tolist() == [[True, True, False]]
    found = read(["s1.img", "s2.img", "s3.img"], rescans=True)
    np.testing.assert_allclose(found.values, [truth], rtol=0.005)
    assert not found.notices and np.all(np.diff(found.errors / found.values) < 0)
    assert read(["s1.img", "s2.img"], rescans=True).limits.tolist() == [[True, False, False]]
    cli("read s2.img s1.img --regions regions.toml --rescans").refused("order")


def test_imagejs_regions_go_by_their_names_or_else_by_their_order(cli):
    def roi(name, place, kind="RECT"):
        box = {"left": 12 + 50 * place, "right": 48 + 50 * place, "top": 12, "bottom": 48}
        return roifile.ImagejRoi(roitype=roifile.ROI_TYPE[kind], name=name, **box)

    scans.fuji("a.img", PLATES)
    slanted = roifile.ImagejRoi.frompoints([[130, 12], [148, 30], [130, 48], [112, 30]], name="IP3")
    sets = {
        "named.zip": [slanted, roi("bg", 3), roi("IP2", 1, "OVAL"), roi("IP1", 0)],
        "plain.zip": [*(roi(f"0030-0{300 - k}", k) for k in range(3)), roi("Background", 3)],
        "none.zip": [roi("a", 0), roi("b", 1)],
    }
    for name, every in sets.items():
        roifile.roiwrite(name, every)
    for name in ("named.zip", "plain.zip"):
        np.testing.assert_allclose(read("a.img", regions=name).values[0], TRUTH, rtol=2e-4)
    cli("read a.img --regions none.zip").refused("none.zip", "background")


def test_the_stored_regions_have_circles_and_a_channel_that_is_not_marked():
    scans.fuji("a.img", PLATES)
    found = read("a.img", regions=ROOT / "tests/samples/regions-1.toml")
    np.testing.assert_allclose(found.values[0], [900, np.nan, 40], rtol=2e-4)
    assert found.picture.areas[0] == pytest.approx(np.pi * (18 * 0.3) ** 2, rel=0.02)


@given(st.integers(0, 1000))
def test_a_polygon_holds_the_pixels_that_matplotlib_says(seed):
    corners = np.random.default_rng(seed).uniform(0, 30, (3, 2))
    y, x = np.mgrid[:30, :30] + 0.5
    expected = Polygon(corners).contains_points(np.c_[x.ravel(), y.ravel()]).reshape(30, 30)
    region = Region("", corners)
    assert (region.holds(slice(0, 30), slice(0, 30)) == expected).all()
    assert region.holds(*region.window).sum() == expected.sum()


@pytest.mark.parametrize(
    "old,new,words",
    [
        ("x = 62", "x = 40", ("channel 1", "channel 2", "overlap")),
        ("x = 162", "x = 180", ("the background", "210 x 60")),
        ("x = 12,", "x = -3,", ("channel 1", "within")),
        ("x = 62, y = 12, width", "x = 62, y = 12, widht", ("channels 2", "'width'")),
        ("x = 62,", "number = 1, x = 62,", ("once",)),
        ("background", "# background", ("'background' is missing",)),
    ],
)
def test_faulty_regions_are_refused(cli, old, new, words):
    scans.fuji("a.img", PLATES)
    Path("regions.toml").write_text(Path("regions.toml").read_text().replace(old, new))
    cli("read a.img --regions regions.toml").refused("regions.toml", *words)


@pytest.mark.parametrize("name", ["a.img", "a.tif", "pages.tif", "a.png"])
@pytest.mark.parametrize("share", [0.001, 0.6, 0.9])
def test_a_cut_file_is_refused(cli, name, share):
    image = np.round(scans.picture(TRUTH, 100, noise=0.1)).astype("u2")
    scans.fuji("a.img", PLATES)
    tifffile.imwrite("a.tif", image)
    tifffile.imwrite("pages.tif", np.stack(2 * [image]), photometric="minisblack")
    Path("a.png").write_bytes(imagecodecs.png_encode(image))
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: int(share * len(whole))])
    cli(f"read {name} --regions regions.toml").refused(name, "cut short")
