"""Unit vectors and their rotations, for arrays of shape (n, 3)."""

import numpy as np

from bremsfit.arrays import Floats


def unit_vectors(cosine: Floats, azimuth: Floats) -> Floats:
    """Return the directions with these polar cosines and azimuths about z."""
    sine = np.sqrt(np.maximum(1 - cosine**2, 0))
    return np.column_stack([sine * np.cos(azimuth), sine * np.sin(azimuth), cosine])


def turn_about_z(vectors: Floats, angle: Floats) -> Floats:
    """Turn each vector about the z axis by its own angle."""
    cosine, sine = np.cos(angle), np.sin(angle)
    x, y, z = vectors.T
    return np.column_stack([cosine * x - sine * y, sine * x + cosine * y, z])


def about_axes(vectors: Floats, axes: Floats) -> Floats:
    """Rotate vectors that are given about z so that they lie about `axes` instead."""
    axes = np.broadcast_to(axes, vectors.shape)
    helper = np.where(np.abs(axes[:, 1:2]) < 0.9, [0.0, 1.0, 0.0], [1.0, 0.0, 0.0])
    first = np.cross(helper, axes)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    second = np.cross(axes, first)
    rotated: Floats = vectors[:, :1] * first + vectors[:, 1:2] * second + vectors[:, 2:] * axes
    return rotated


def dot(first: Floats, second: Floats) -> Floats:
    """Return the scalar products of two lists of vectors."""
    products: Floats = np.einsum("...i,...i->...", first, second)
    return products


def solid_angle(half_angle: Floats | float) -> Floats:
    """Return the solid angle of a cone."""
    return np.asarray(4 * np.pi * np.sin(half_angle / 2) ** 2)


def spiral(half_angle: float, count: int) -> Floats:
    """Return directions that fill a cone about z evenly."""
    steps = np.arange(count)
    cosine = 1 - (steps + 0.5) / count * (1 - np.cos(half_angle))
    return unit_vectors(cosine, np.pi * (3 - np.sqrt(5)) * steps)
