"""Checks that need a Geant4 of their own, to see particles where the product sees only deposits."""

import contextlib
import io
import math
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from bremsfit.simulation import aiming, flight
from bremsfit.simulation.directions import solid_angle
from bremsfit.simulation.job import PHOTONS, SIGHT, Batch, Job
from bremsfit.simulation.particles import PHOTON
from bremsfit.simulation.station import Station
from bremsfit.simulation.variance_reduction import BirthRoulette, Splitting, pilot_energy

from cases import layer
from cases import station as station_of


def in_processes(function, calls):
    """Call a function with each tuple of arguments in a new process, two at a time."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, context, max_tasks_per_child=1) as pool:
        return [job.result() for job in [pool.submit(function, *call) for call in calls]]


def _station(setup, analog=False, split=True):
    job = replace(Job.of(setup, analog=analog), split=split)
    os.environ.update(job.physics.environment())
    with contextlib.redirect_stdout(io.StringIO()):
        from bremsfit.simulation.geant4.engine import Engine
        from bremsfit.simulation.geant4.kernel import Kernel

        return Station(job, Engine(Kernel(job.geometry, job.physics)))


def _by_band(energy, weight, history, edges, count):
    """Return the mean score in each band, and its error."""
    band = np.searchsorted(edges, energy) - 1
    scores = [np.bincount(history, weight * (band == b), count) for b in range(len(edges) - 1)]
    return np.mean(scores, axis=1), np.std(scores, axis=1) / math.sqrt(count)


def photons(setup, energy, edges, seconds, power=0):
    """Return the photons per sr that reach the crystal, times keV^power, by variance sampling."""
    station = _station(setup, split=False)
    engine = station.engine

    def photon_energy(particles, starts, seed):
        event = np.searchsorted(starts, np.arange(len(particles)), side="right") - 1
        numbered = type(particles)(**{**vars(particles), "history": event})
        there = engine.arrivals(numbered, np.ones(len(particles), int), seed).particles
        plain = (there.kind == PHOTON) & (there.weight == particles.weight[starts[there.history]])
        return np.bincount(there.history, there.energy * plain, len(starts))

    engine.deposits = photon_energy
    plan = station.plan(pilot_energy(energy), False)[0]
    count = math.ceil(seconds / plan.seconds)
    hits = station.hits(np.full(count, energy), plan, np.random.default_rng(1))
    crystal = setup.geometry.crystal
    weight = (
        hits.weight * hits.deposit**power / solid_angle(math.atan2(crystal.radius, crystal.near))
    )
    return _by_band(hits.deposit, weight, hits.history, edges, count)


def split(setup):
    """Return the cone and the views of the photons that two tables stand for, if any."""
    plan = _station(setup).plan(1000.0, False, SIGHT)[0]
    return plan and (plan.split.cone, plan.split.views)


def leaving(setup, energy, count):
    """Return the tally of the photons that leave the target."""
    station = _station(setup)
    plan = station.plan(pilot_energy(energy), False, PHOTONS)[0]
    return station.tally(Batch(energy, 0, count, 1, plan, PHOTONS))


def radiated(setup, energy, count):
    """Return the share of an electron's energy that it radiates in a target, and the error."""
    station, rng = _station(setup), np.random.default_rng(1)
    source = station.job.beam.emit(np.full(count, energy), rng)
    whole = {"first": 3 * (Splitting(4, 1, None),), "truncated": (1, 0, 0), "secondaries": 0}
    planned = station.plan(energy, False)[0].target
    sampling = replace(planned, **whole, birth_roulette=BirthRoulette(), turned=False)
    made = station.scene.emit(station.job.beam, source, sampling, rng).photons
    shares = np.bincount(made.history, made.weight * made.energy / energy, count)
    return shares.mean(), shares.std() / math.sqrt(count)


def free_flight(energy, thickness, count):
    """Return the share that passes lead unscathed: by forced flight, by Geant4, and its error."""
    setup = station_of('particle = "photon"', "", 0, layer("Pb", 70, thickness, 120), 300)
    station, rng = _station(setup), np.random.default_rng(1)
    ray, copies = station.job.beam.emit(np.full(count // 10, energy), rng), np.full(count // 10, 10)
    there = station.engine.arrivals(ray, copies, 1)
    others = station.engine.arrivals(ray, copies, 1, touched=True)
    passed = len(there.particles) - len(others.particles)
    forced = flight.Flights.of(station.engine.probe, ray.take([0])).unscathed.particles
    return forced.weight.sum(), passed / count, math.sqrt(passed) / count


def first_ring(setup):
    """Return the half angle of the innermost ring that photons are aimed into."""
    importance = _station(setup).scene.importance
    return importance.rings[1] * importance.sight.half_angle


def emission(setup, energy, boost, count):
    """Return the bremsstrahlung of an electron, soft, hard, forwards and back, and its errors."""
    station, rng = _station(setup), np.random.default_rng(1)
    source = station.job.beam.emit(np.full(count, energy), rng)
    splitting = Splitting(4, 1, None, boost)
    born = station.engine.advance(
        source, np.ones(count, int), splitting, BirthRoulette(), 1, way=1.0
    )[0]
    born = born.take(born.kind == PHOTON)
    rise = born.direction[:, 2]
    kinds = born.energy > 0.1 * energy, born.energy > 0.5 * energy, rise > 0.8, rise < -0.5
    scores = [np.bincount(born.history, born.weight * kind, count) for kind in kinds]
    return np.mean(scores, axis=1), np.std(scores, axis=1) / math.sqrt(count)


def fluorescence(setup, energy, count):
    """Return the energies of the X-rays that photons make as they enter the first layer."""
    station = _station(setup)
    source = station.job.beam.emit(np.full(count, energy), np.random.default_rng(1))
    source = source.moved(np.full(count, setup.geometry.tubes[0].near + 1e-3))
    born, isotropic, *_ = station.engine.advance(
        source, np.ones(count, int), Splitting(1, 1, None), BirthRoulette(), 1
    )
    return born.energy[isotropic]


def smoothing(setup, energy, count):
    """Return the acceptance, and what its corrected flux exceeds that in a third of it by.

    A ninth of the cone's own smoothing is in that third too, and is allowed for.
    """
    station, rng = _station(setup), np.random.default_rng(1)
    sampling, beam = station.plan(pilot_energy(energy), True)[0].target, station.job.beam
    source, axis = beam.emit(np.full(count, energy), rng), station.scene.sight.axis
    birth_roulette = BirthRoulette(floor=0.1 * energy, soft_charged=energy)
    splitting = Splitting(math.ceil(6e4 / energy), 1, None)
    born = station.engine.advance(
        source, np.ones(count, int), splitting, birth_roulette, 1, way=1.0
    )[0]
    born = born.take((born.kind == PHOTON) & (born.energy > 0.1 * energy))

    def flux(cone, power):
        turned = aiming.turn(
            born, source.direction[born.history], beam, axis, np.full((len(born), 1), cone), rng
        )
        inside = turned.direction @ axis > math.cos(cone)
        scores = turned.weight * turned.energy**power * inside / solid_angle(cone)
        return np.bincount(turned.history, scores, count)

    found = []
    for power in (0, 2):
        wide, narrow = flux(sampling.acceptance, power), flux(sampling.acceptance / 3, power)
        ratio = wide.sum() / narrow.sum()
        error = np.linalg.norm(wide - ratio * narrow) / narrow.sum()
        found.append(((1 + 9 / 8 * (ratio - 1)) / (1 + sampling.smoothing) - 1, 9 / 8 * error))
    return sampling.acceptance, sampling.smoothing, found


def direct_deposits(setup, temperature, count, seed):
    """Fire an exponential spectrum through plain Geant4; return each electron's deposit, if any."""
    station, rng = _station(setup, analog=True), np.random.default_rng(seed)
    plan = station.plan(temperature, False)[0]
    batches = (min(100_000, count - done) for done in range(0, count, 100_000))
    energies = (rng.exponential(temperature, size) + 1e-3 for size in batches)
    return np.concatenate([station.hits(own, plan, rng).deposit for own in energies])


def direct_spectrum(setup, temperature, edges, count, seed):
    """Return those deposits in bands, for one electron, and their errors."""
    counts = np.histogram(direct_deposits(setup, temperature, count, seed), edges)[0]
    return counts / count, np.sqrt(counts) / count
