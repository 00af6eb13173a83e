"""Simulated check sources, and files as analysers and digitisers write them."""

import struct

import numpy as np

import bremsfit
from bremsfit.measurement.calibration.lines import lines_of

COUNTS = np.round(1000 * np.exp(-np.arange(256) / 60)).astype(int)


def source_events(source, count=150_000, seed=0, fwhm=0.07):
    """Return keV from a simulated scintillator: peaks, and a flat continuum up to each edge."""
    rng = np.random.default_rng(seed)
    energies, shares = np.array([(line.energy, line.intensity) for line in lines_of(source)]).T
    shares[np.isin(energies, [1785.5, 2505.7])] = 0  # A far crystal sums nothing.
    photons = rng.choice(energies, count, p=shares / shares.sum())
    scattered = rng.random(count) > np.minimum(250 / photons, 1)
    deposits = np.where(scattered, rng.random(count) * photons / (1 + 255.5 / photons), photons)
    return rng.normal(deposits, fwhm / 2.3548 * np.sqrt(662 * deposits))


def histogram(channels, count=4096):
    edges = np.arange(count + 1) - 0.5
    return bremsfit.Histogram(np.histogram(channels, edges)[0], edges, "channel")


N42 = f"""<?xml version="1.0"?>
    <RadInstrumentData xmlns="http://physics.nist.gov/N42/2011/N42">
    <RadDetectorInformation id="D"><RadDetectorCategoryCode>Gamma</RadDetectorCategoryCode>
    </RadDetectorInformation>
    <EnergyCalibration id="C"><CoefficientValues>1.5 4 0</CoefficientValues></EnergyCalibration>
    <RadMeasurement id="M"><MeasurementClassCode>Foreground</MeasurementClassCode>
    <RealTimeDuration>PT61S</RealTimeDuration>
    <Spectrum id="S" radDetectorInformationReference="D" energyCalibrationReference="C">
    <LiveTimeDuration>PT60S</LiveTimeDuration>
    <ChannelData>{" ".join(map(str, COUNTS))}</ChannelData>
    </Spectrum></RadMeasurement></RadInstrumentData>"""


def compass_events(energies, channels=0, flags=0x4000, samples=0):
    """Return a CoMPASS binary list with an event a millisecond."""
    events = [b"\xed\xca" if samples else b"\xe5\xca"]
    for n, (energy, channel, flag) in enumerate(np.broadcast(energies, channels, flags)):
        events.append(struct.pack("<HHQHHI", 0, channel, n * 10**9, energy, 1, flag))
        events.append(struct.pack("<BI", 1, samples) + bytes(2 * samples) if samples else b"")
    return b"".join(events)
