"""`StackResponse`: the mean deposit in each channel of a stack, for each particle energy."""

import functools
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bremsfit.arrays import Floats, Integers
from bremsfit.errors import InputError
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike
from bremsfit.notices import Notice
from bremsfit.response import photons
from bremsfit.response import stack_composition as composition
from bremsfit.response.commands import to_simulate
from bremsfit.response.composition import SHARP, SMOOTH, Spectrum
from bremsfit.response.direct import Tables
from bremsfit.response.hdf5 import NEWEST_VERSION, Arrays, Content, write_hdf5
from bremsfit.response.notices import setup_notices
from bremsfit.response.origins import escape_notices, exponential, usual_temperature
from bremsfit.response.photon_table import write_photons
from bremsfit.response.stack_composition import StackQuadrature
from bremsfit.response.stack_tally import PLAIN, READOUT, StackTally, covariances, packed, unpacked
from bremsfit.response.variation import Variation
from bremsfit.setup.stack import Channel

# Attributes, and their names in the file.
_TABLE = {
    "nodes": "particle_keV",
    "deposit": "deposit_keV",
    "error": "error",
    "readout": "readout_keV",
    "covariance": "readout_covariance",
}
_MOMENTS = "second_moments"
_HEADER = "particle_keV,channel,deposit_keV,error"
# Other programs write the same header, but not ten digits.
_OUR_ROWS = re.compile(_HEADER.encode() + rb"\n([\d.e+]+,\d+(,\d\.\d{9}e[-+]\d+){2}\n)+")
STACK_TABLE = outputs.Kind("response table", _OUR_ROWS.fullmatch)
# A table is poor if it gives a channel's signal worse than this, at the usual temperature.
_POOR = 0.05
# A scanner reads five decades, so no fit needs a channel that is fainter than this.
FAINT = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class StackResponse:
    """What one source particle leaves in each channel of a stack. `Response.read` opens its file.

    Attributes
    ----------
    nodes
        The source particle's energies, in keV, rising.
    channels
        Each channel's number, kind, label, area, sensitivity and readout length.
    deposit, error
        By (node, channel): the mean keV in the phosphor or the crystal, and its standard error.
    readout, covariance
        The same deposit as the readout sees it, which is what signals follow: a plate's is
        weighted by exp(-depth / L). Its covariance is by (node, channel, channel).
    particle
        "electron", "photon" or "positron".
    solid_angle
        The sr that the source fills evenly; None for a pencil beam or a Gaussian spread.
    info
        How the table was made: setup, physics, seeds, versions and warnings.
    tallies, variations, path
        The raw sums of each node; what the setup's stated errors do; and the file, if known.
    moments
        For a stack with scintillators, by (node, channel, channel): the mean product of the keV
        that one source particle leaves in two channels. It gives the noise of few interactions.
    tables
        For bremsfit's own use: the raw sums of the photons that leave a target.
    """

    nodes: Floats
    channels: tuple[Channel, ...]
    deposit: Floats
    error: Floats
    readout: Floats
    covariance: Floats
    particle: str = "photon"
    solid_angle: float | None = None
    info: Mapping[str, Any] = field(default_factory=dict)
    tallies: tuple[StackTally, ...] = ()
    variations: tuple[Variation["StackResponse"], ...] = ()
    path: Path | None = None
    tables: Tables = field(default_factory=Tables, kw_only=True)
    moments: Floats | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        size = len(self.nodes), len(self.channels)
        for name, shape in zip(_TABLE, (size[:1], size, size, size, (*size, size[1])), strict=True):
            values = np.asarray(getattr(self, name), dtype=float)
            if values.shape != shape or not (values.size and np.isfinite(values).all()):
                raise InputError(f"{name} must be finite numbers in the shape {shape}")
            if name != "covariance" and (values < 0).any():
                raise InputError(f"{name} cannot be negative")
            object.__setattr__(self, name, values)
        if (np.diff(self.nodes, prepend=0) <= 0).any():
            raise InputError("nodes must rise")
        if self.moments is not None and np.shape(self.moments) != self.covariance.shape:
            raise InputError(f"moments must have the shape {self.covariance.shape}")

    def __repr__(self) -> str:
        return (
            f"<StackResponse: {len(self.channels)} channels, {len(self.nodes)} {self.particle} "
            f"nodes, {self.nodes[0]:g} to {self.nodes[-1]:g} keV>"
        )

    @classmethod
    def from_tallies(
        cls, tallies: Mapping[float, StackTally], channels: tuple[Channel, ...], **details: Any
    ) -> Self:
        """Make the table of some simulated nodes."""
        nodes = sorted(tallies)
        kept = tuple(tallies[node] for node in nodes)
        mean, covariance = np.array([tally.mean for tally in kept]), covariances(nodes, kept)
        error = np.sqrt(np.diagonal(covariance[:, PLAIN], axis1=1, axis2=2))
        table = mean[:, PLAIN], error, mean[:, READOUT], covariance[:, READOUT]
        if all(tally.sampled for tally in kept):
            details["moments"] = np.array([tally.moments / tally.sampled for tally in kept])
        return cls(np.array(nodes), channels, *table, tallies=kept, **details)

    @classmethod
    def from_content(cls, content: Content, path: Path) -> "StackResponse":
        """Make it of what its file holds."""
        if not content.sealed:
            raise ValueError("its checksum is missing")
        particle = str(content.attributes["particle"])
        described = iter(json.loads(content.attributes["stacks"]))

        def table(arrays: Arrays, stack: dict[str, Any], **details: Any) -> StackResponse:
            return StackResponse(
                **{name: arrays[key] for name, key in _TABLE.items()},
                channels=tuple(Channel(**channel) for channel in stack["channels"]),
                particle=particle,
                solid_angle=stack["solid_angle"],
                tallies=unpacked(arrays),
                tables=Tables(photons.unpacked(arrays, particle)),
                moments=arrays.get(_MOMENTS),
                **details,
            )

        own = next(described)
        variations = tuple(
            Variation(
                name, stated, sigmas, table(low, next(described)), table(high, next(described))
            )
            for name, stated, sigmas, low, high in content.variations
        )
        return table(content.arrays, own, info=content.info, variations=variations, path=path)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the HDF5 file. Even an earlier response is replaced only with `overwrite`."""

        def arrays(table: StackResponse) -> Arrays:
            own = {key: getattr(table, name) for name, key in _TABLE.items()}
            own |= {} if table.moments is None else {_MOMENTS: table.moments}
            return own | packed(table.tallies) | photons.packed(table.tables.photons)

        stacks = [
            {"channels": list(map(asdict, table.channels)), "solid_angle": table.solid_angle}
            for table in (self, *(side for v in self.variations for side in (v.low, v.high)))
        ]
        attributes = {
            "version": NEWEST_VERSION,
            "particle": self.particle,
            "stacks": json.dumps(stacks),
        }
        sides = [
            (v.name, v.stated, v.sigmas, arrays(v.low), arrays(v.high)) for v in self.variations
        ]
        write_hdf5(Content(attributes, self.info, arrays(self), sides), path, overwrite=overwrite)

    def to_csv(
        self,
        path: PathLike,
        *,
        edges: ArrayLike | None = None,
        photons: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write `deposit` and `error` as CSV, with a row for each node and channel.

        With `photons`, write instead the photons per sr that leave the target along the line of
        sight, in round bands or in those between `edges`. A file that is no earlier export is
        replaced only with `overwrite`.
        """
        if photons:
            write_photons(self, path, edges, force=overwrite)
            return
        if edges is not None:
            raise InputError(
                f"{self.path or 'the response'}: a stack's response has no bins of deposit; leave "
                "out --bands, or give --photons"
            )
        lines = [_HEADER] + [
            f"{node:.10g},{channel.number},{deposit:.9e},{error:.9e}"
            for node, *row in zip(self.nodes, self.deposit, self.error, strict=True)
            for channel, deposit, error in zip(self.channels, *row, strict=True)
        ]
        outputs.write(path, "\n".join([*lines, ""]).encode(), STACK_TABLE, force=overwrite)

    @property
    def histories(self) -> Integers | None:
        """The source particles simulated at each node; None for a table that was given."""
        return np.array([tally.count for tally in self.tallies]) if self.tallies else None

    @property
    def readout_error(self) -> Floats:
        """The standard error of `readout`, by (node, channel)."""
        return np.asarray(np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2)))

    def quadrature(self, *, smooth: bool = True) -> StackQuadrature:
        """Return `readout` between the nodes, on points that suit a smooth spectrum or a peak."""
        return self._smooth_rule if smooth else self._sharp_rule

    @functools.cached_property
    def _smooth_rule(self) -> StackQuadrature:
        return composition.interpolate(self.nodes, self.readout, SMOOTH)

    @functools.cached_property
    def _sharp_rule(self) -> StackQuadrature:
        return composition.interpolate(self.nodes, self.readout, SHARP)

    @functools.cached_property
    def _excess_rule(self) -> StackQuadrature:
        return composition.excess_rule(self.nodes, self.readout)

    def compose(self, spectrum: Spectrum) -> tuple[Floats, Floats]:
        """Return the keV that the readout sees in each channel, and its Monte Carlo error.

        Parameters
        ----------
        spectrum
            Source particles per keV, as a function of an array of energies in keV.
        """
        rule = self.quadrature(smooth=False)
        scatter = composition.scatter(rule, self.readout, self.covariance, spectrum)
        return rule.signals(spectrum), np.linalg.norm(scatter, axis=0)

    def counts_interactions(self, channel: Channel) -> bool:
        """Whether a channel's signal gets the noise of its interactions. A plate has too many."""
        return self.moments is not None and channel.kind == "scintillator"

    def noise(self, spectrum: Spectrum, *, smooth: bool = True) -> Floats:
        """Return the covariance of the composed keV from shot to shot, by (channel, channel).

        The particles are a Poisson process, so it is the integral of n(E) x the mean product of
        the deposits (Campbell's theorem).
        """
        assert self.moments is not None
        rule = self.quadrature(smooth=smooth)
        return np.tensordot(spectrum(rule.energies) * rule.widths @ rule.shares, self.moments, 1)

    def changes(self, spectrum: Spectrum, *, smooth: bool = True) -> dict[str, Floats]:
        """Return independent one-sigma changes of the composed keV, by (change, channel).

        The keys are rows of the budget. "response" is the Monte Carlo scatter with its
        correlations, "discretisation" is the interpolation's excess, and "truncation" has two
        rows: what is missing above the last node, and below the first.
        """
        rule = self.quadrature(smooth=smooth)
        return {
            "response": composition.scatter(rule, self.readout, self.covariance, spectrum),
            "discretisation": self._excess_rule.signals(spectrum)[None],
            "truncation": composition.beyond_the_nodes(self.nodes, self.readout, spectrum),
        }

    def setup_changes(
        self, spectrum: Spectrum, *, per_area: ArrayLike = False, smooth: bool = True
    ) -> list[tuple[str, Floats, Floats]]:
        """Return what one sigma of each stated error does to the composed keV.

        Parameters
        ----------
        per_area
            For all channels or for each: whether its signal is per mm2. The change then allows
            for that of the area, and is still in keV at the nominal area.

        Returns
        -------
        For each quantity: its name; its change by channel; and D by (row, channel), such that
        D.T @ D is that change's own Monte Carlo covariance. A quantity whose effect is not linear
        is listed a second time, with the change that its two sides have in common.
        """
        found, areas = [], np.array([channel.area for channel in self.channels])
        for variation in (each for each in self.variations if len(each.nodes) > 1):
            signals, noise = [], []
            for side in variation.tables(self):
                rows = np.isin(side.nodes, variation.nodes)
                table, covariance = side.readout[rows], side.covariance[rows]
                rule = composition.interpolate(variation.nodes, table, SMOOTH if smooth else SHARP)
                factor = np.where(per_area, areas / [c.area for c in side.channels], 1)
                signals.append(factor * rule.signals(spectrum))
                noise.append(factor * composition.scatter(rule, table, covariance, spectrum))
            (slope, bend), own = variation.changes(signals, noise)
            found.append((variation.name, slope, own))
            if bend.any():
                found.append((variation.name, bend, own[:0]))
        # Plates that state the same sensitivity and error have them from one calibration.
        alike = [(c.label, c.sensitivity or 0, c.sensitivity_error) for c in self.channels]
        for label, value, error in dict.fromkeys(each for each in alike if each[2]):
            share = np.array([each == (label, value, error) for each in alike]) * error / value
            change = share * self.quadrature(smooth=smooth).signals(spectrum)
            name = f"the {label} plates' sensitivity of {value:g} +- {error:g} PSL/MeV"
            found.append((name, change, np.zeros((0, len(alike)))))
        return found

    @functools.cached_property
    def lasting_notices(self) -> list[Notice]:
        """The `notices`, worked out once for all the shots that are fitted."""
        return self.notices()

    def notices(self) -> list[Notice]:
        """Return what anyone who uses the table should know."""
        found = list(setup_notices(self))
        if len(self.nodes) < 2 or not self.tallies:
            return found
        temperature = usual_temperature(self.nodes)
        spectrum, rule = exponential(self.nodes, temperature), self.quadrature()
        signals, errors = self.compose(spectrum)
        # Each channel counts alike, as it does in a fit.
        seen = rule.readout @ np.divide(1, signals, out=0 * signals, where=signals > 0)
        signal = spectrum(rule.energies) * rule.widths * seen
        found += escape_notices(self, {}, rule.energies, signal, f"at T = {temperature:g} keV")
        relative = np.divide(errors, signals, out=np.ones(len(signals)), where=signals > 0)
        poor = (relative > _POOR) & ((signals == 0) | (signals + errors >= FAINT * signals.max()))
        if poor.any():
            numbers = ", ".join(str(self.channels[n].number) for n in np.flatnonzero(poor))
            finding = (
                f"the table is poor in channel {numbers}: for T = {temperature:g} keV the signals "
                f"have errors of up to {100 * relative[poor].max():.0f} %"
            )
            found.append(
                Notice("poor-table", finding, f"simulate for longer with {to_simulate(self)}")
            )
        return found

    def plot(self, ax: Any = None, *, panel: str | None = None) -> Any:
        """Draw each channel's response, and the signals of some spectra; return the figure.

        With `ax` or `panel`, only one panel is drawn: "channels" or "signals".
        """
        from bremsfit.files.figures import Place
        from bremsfit.response.stack_figure import draw_stack_response

        return draw_stack_response(
            self.particle,
            self.nodes,
            self.readout,
            self.readout_error,
            self.compose,
            Place(ax, panel),
        )
