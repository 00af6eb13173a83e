"""Turning and thinning keep the mean, whatever the beam."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bremsfit.simulation import aiming
from bremsfit.simulation.directions import about_axes, solid_angle
from bremsfit.simulation.particles import PHOTON
from bremsfit.simulation.sight import Sight, Target
from bremsfit.simulation.source import Beam

angles = st.floats(0.3, 1.5)


def blurred(beam, count, rng):
    """Return a beam's particles, and their children: bent by some 20 degrees, and moved."""
    source = beam.emit(np.ones(count), rng)
    children = Beam(0, 0.0, 0.35).emit(np.ones(count), rng)
    children.direction[:] = about_axes(children.direction, source.direction)
    children.position[:] = 10 * source.direction
    return source, children


def assert_alike(plain, turned, score):
    """Compare the mean score of a history."""
    first, second = (
        np.bincount(p.history, p.weight * score(p), len(plain)) for p in (plain, turned)
    )
    assert abs(first.mean() - second.mean()) <= 4.5 * np.sqrt(
        (first.var() + second.var()) / len(plain)
    )


@given(angles, st.one_of(st.just(0.0), angles), angles, st.floats(-3, 3))
def test_turns_about_z_keep_the_flux_in_every_direction(half_angle, tilt, angle, azimuth):
    beam, rng = Beam(1, half_angle, 0.0, tilt, azimuth), np.random.default_rng(1)
    axis = np.array([math.sin(angle), 0, math.cos(angle)])
    source, children = blurred(beam, 20_000, rng)
    turned = aiming.turn(
        children, source.direction, beam, axis, np.tile([0.3, 0.1], (len(source), 1)), rng
    )
    assert_alike(
        children, turned, lambda p: (p.direction @ axis > math.cos(0.25)) * p.position[:, 0]
    )
    assert_alike(children, turned, lambda p: p.direction @ axis > math.cos(0.12))
    assert_alike(children, turned, lambda p: p.direction @ beam.axis)


def test_free_turns_keep_the_flux_and_aim_every_particle():
    sight, rng = (
        Sight(about_axes(np.eye(3), np.array([0.6, 0, 0.8])), 100, 20, Target()),
        np.random.default_rng(1),
    )
    children = blurred(Beam(1, math.pi), 200_000, rng)[1]
    turned = aiming.turn_freely(children, sight, rng)

    def hits(p):
        towards = sight.centre - p.position
        along = np.sum(towards * p.direction, axis=1)
        return (along > 0) & (np.sum(towards**2, axis=1) - along**2 < 15**2)

    assert_alike(children, turned, hits)
    assert_alike(children, turned, lambda p: hits(p) * (p.position @ sight.axis))
    assert hits(turned).sum() > 0.3 * len(children)
    assert turned.weight @ hits(turned) / len(children) == pytest.approx(
        solid_angle(0.15) / (4 * np.pi), rel=0.03
    )


@given(st.lists(st.floats(0, 20), min_size=1, max_size=8))
def test_counts_are_rounded_without_bias(expected):
    rng = np.random.default_rng(1)
    counts = np.array([aiming.draw_counts(np.array(expected), rng) for _ in range(400)])
    assert (abs(counts - expected) < 1 + 1e-9).all()
    np.testing.assert_allclose(counts.mean(axis=0), expected, atol=0.1)


@pytest.mark.parametrize("radius", [5.0, 29.0])
def test_a_wide_crystal_gets_the_mean_flux_and_a_narrow_one_that_on_the_axis(radius):
    """A flux that falls as 1 - 2 angle^2 has the mean 1 - a^2 within the angle a."""
    photons = Beam(PHOTON, 0.3).emit(np.ones(20_000), np.random.default_rng(1))
    photons.weight[:] = 1 - 2 * np.arccos(photons.direction[:, 2]) ** 2
    sight, each = Sight(np.eye(3), 100.0, radius, Target()), np.ones(len(photons))
    accepted, _ = aiming.accept(photons, 0.3 * each, -0.09 * each, sight, np.array([0, 0.5, 1]))
    cone = accepted.edges[0, -1]
    even = len(photons) * solid_angle(cone) / solid_angle(0.3)
    assert accepted.weights.sum() / even == pytest.approx(1 - cone**2, rel=0.003)


def test_isotropic_photons_are_aimed_from_close_to_the_crystal_and_keep_their_weight():
    photons = Beam(PHOTON, np.pi).emit(np.ones(20_000), np.random.default_rng(1))
    sight, each = Sight(np.eye(3), 100.0, 80.0, Target()), np.ones(len(photons))
    accepted, others = aiming.accept(photons, np.pi * each, 0 * each, sight, np.array([0, 1.0]))
    # The sphere's cone has a cosine of 0.6, so it takes a fifth of all directions.
    assert accepted.weights.sum() == pytest.approx(0.2 * len(photons))
    assert len(others) == pytest.approx(0.8 * len(photons), rel=0.01)
