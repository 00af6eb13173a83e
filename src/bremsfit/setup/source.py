"""The sections of a setup file that say what starts at the origin: the source and the laser."""

import math
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import PlainValidator, StrictBool, TypeAdapter, field_validator, model_validator

from bremsfit.setup import quantities
from bremsfit.setup.table import Section

_PARTICLES = {"e-": "electron", "gamma": "photon", "e+": "positron"}
_ELECTRON_KEV = 510.999
_ANGLE: TypeAdapter[float] = TypeAdapter(quantities.Angle)
_EXAMPLE = '[["100 keV", "60 deg"], ["2 MeV", "20 deg"]]'


class Point(Section):
    """The half angle at one energy."""

    at: quantities.Energy
    angle: quantities.Angle


HalfAngle: TypeAlias = float | tuple[Point, ...] | Literal["ponderomotive"]


def _half_angle(value: object) -> HalfAngle:
    if isinstance(value, str) and not any(map(str.isdigit, value)):
        if value.strip().lower() == "ponderomotive":
            return "ponderomotive"
        raise ValueError(f'{value!r} is not known; give "30 deg", "ponderomotive" or {_EXAMPLE}')
    if not isinstance(value, list):
        return _ANGLE.validate_python(value)
    if len(value) < 2 or not all(isinstance(point, dict) for point in value):
        raise ValueError(f"give two or more points of [energy, angle], like {_EXAMPLE}")
    points = TypeAdapter(tuple[Point, ...]).validate_python(value)
    if np.diff([point.at for point in points]).min() <= 0:
        raise ValueError("the energies do not rise; put the points in order, each energy once")
    return points


class Source(Section):
    """What starts at the origin, and in which directions.

    Attributes
    ----------
    particle
        "electron", "photon" or "positron". Default: "electron".
    half_angle
        The particles fill a cone with this half angle evenly. "180 deg" is isotropic. It may also
        be a list of [energy, angle] points, or "ponderomotive". Default: 0, a pencil beam.
    spread
        A Gaussian spread on top of the cone, as the sigma of each projected angle.
    tilt, azimuth
        The beam's angle from +z, and its turn about z. An azimuth of 0 tilts the beam towards +x.
    along_laser
        If true, the beam goes along the laser's axis. Give it in place of `tilt` and `azimuth`.
    """

    particle: Literal["electron", "photon", "positron"] = "electron"
    half_angle: Annotated[HalfAngle, PlainValidator(_half_angle)] = 0.0
    spread: quantities.Angle = 0.0
    tilt: quantities.SignedAngle = 0.0
    azimuth: quantities.SignedAngle = 0.0
    along_laser: StrictBool = False

    @field_validator("particle", mode="before")
    @classmethod
    def _spell(cls, name: object) -> str:
        word = str(name).strip().lower()
        return _PARTICLES.get(word, word)

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.along_laser and (given := {"tilt", "azimuth"} & self.model_fields_set):
            raise ValueError(f"along_laser sets the beam's direction; remove it or {max(given)!r}")
        if self.half_angle == "ponderomotive" and self.particle == "photon":
            raise ValueError("photons have no ponderomotive angle; give half_angle in deg")
        return self

    def half_angle_at(self, energy_keV: float) -> float:
        """Return the cone's half angle in degrees, at a kinetic energy.

        Points are joined by straight lines in ln E, and held level outside. The ponderomotive
        angle has tan(theta) = sqrt(2 / (gamma - 1)); Moore et al., Phys. Rev. Lett. 74, 2439.

        Examples
        --------
        >>> round(Source(half_angle="ponderomotive").half_angle_at(1022))
        45
        """
        if isinstance(law := self.half_angle, str):
            return math.degrees(math.atan2(math.sqrt(2), math.sqrt(energy_keV / _ELECTRON_KEV)))
        if isinstance(law, tuple):
            energies, angles = np.transpose([(point.at, point.angle) for point in law])
            return float(np.interp(math.log(energy_keV), np.log(energies), angles))
        return law

    @property
    def half_angle_range(self) -> tuple[float, float]:
        """The least and the greatest half angle, over all the energies that can be simulated."""
        points = self.half_angle if isinstance(self.half_angle, tuple) else ()
        energies = *quantities.ENERGY_RANGE, *(point.at for point in points)
        angles = [self.half_angle_at(energy) for energy in energies]
        return min(angles), max(angles)

    @property
    def cone(self) -> str:
        """The half angle in words."""
        if isinstance(law := self.half_angle, str):
            return "arctan sqrt(2 / (gamma - 1))"
        if isinstance(law, tuple):
            return ", ".join(f"{point.angle:g} deg at {point.at:g} keV" for point in law)
        return f"{law:g} deg"


class Laser(Section):
    """The pulse on the target. It does not change the response, and each key is optional.

    Attributes
    ----------
    energy
        The energy in the spot's Gaussian profile. The library holds it in J.
    duration, spot
        The FWHM of the intensity in time and across the beam. The library holds them in fs and um.
    wavelength
        With the three keys above, it gives a0. The library holds it in nm.
    incidence
        The angle from +z towards +x of the direction in which the light goes, from -90 to 90 deg.
    """

    energy: quantities.PulseEnergy | None = None
    duration: quantities.Duration | None = None
    wavelength: quantities.Wavelength | None = None
    spot: quantities.Spot | None = None
    incidence: quantities.Incidence | None = None

    @property
    def intensity(self) -> float | None:
        """The peak in W/cm2, of a pulse that is Gaussian in time and across the beam.

        The integral of such a pulse is its energy, so I = (4 ln 2 / pi)^(3/2) E / (tau d^2).
        """
        if not (self.energy and self.duration and self.spot):
            return None
        seconds, cm = 1e-15 * self.duration, 1e-4 * self.spot
        return math.pow(4 * math.log(2) / math.pi, 1.5) * self.energy / (seconds * cm**2)

    @property
    def a0(self) -> float | None:
        """The peak of e E / (m c omega), for linear polarisation.

        With I = eps0 c E^2 / 2, this is 1 where I lambda^2 is 1.368e18 W um2/cm2.
        """
        if not (self.intensity and self.wavelength):
            return None
        return math.sqrt(self.intensity / 1.368e18) * self.wavelength / 1000

    @property
    def figures(self) -> list[str]:
        """What is known of the pulse, in words."""
        forms = {
            "an energy of {:g} J": self.energy,
            "a duration of {:g} fs (FWHM)": self.duration,
            "a wavelength of {:g} nm": self.wavelength,
            "a spot of {:g} um (FWHM)": self.spot,
            "an incidence of {:g} deg": self.incidence,
            "a Gaussian peak of {:.2g} W/cm2": self.intensity,
            "a0 = {:.3g}": self.a0,
        }
        return [form.format(value) for form, value in forms.items() if value is not None]

    def angle_to(self, angle: float) -> float | None:
        """Return the signed angle from the laser's axis of a direction at `angle` from +z."""
        return None if self.incidence is None else math.remainder(angle - self.incidence, 360)
