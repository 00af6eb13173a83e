"""`design`: the rate that a station will give, and the sizes that give the rate that is wanted."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bremsfit.analysis.design.designer import Designer, Outlook
from bremsfit.analysis.design.dimensions import Dimension
from bremsfit.analysis.planning import (
    USUAL_SHOTS,
    particles_per_shot,
    refuse_for_a_counter,
    rising_temperatures,
)
from bremsfit.errors import InputError, require_positive
from bremsfit.files.inputs import PathLike
from bremsfit.library.setups import Setup
from bremsfit.library.stack_planning import StackPlan
from bremsfit.library.threads import one_thread
from bremsfit.notices import Notice, as_json, notices_field, sort_warnings
from bremsfit.options import parsers
from bremsfit.setup.units import JOULES_A_KEV, typed
from bremsfit.simulation.short_run import short_stack_run

_MOST_DIMENSIONS = 3
# The grid of a short simulation reaches to ten times this temperature, in keV.
_HOTTEST = 5000.0


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """What a station is expected to give. It is an estimate, and cannot be used for a fit.

    Attributes
    ----------
    setup
        The station, with any changes. Its `text` is the new setup file.
    mu, mu_error
        Its deposits per shot, and the standard error of this estimate.
    origins
        The shares of these deposits, by where they come from.
    errors, shots
        The relative counting error of each temperature, in a run of some shots. There are none
        if the rate is too high or too low to count at.
    changes
        The new value of each size that was varied, in mm.
    electrons
        The temperatures in keV and the numbers per shot that all this holds for.
    """

    setup: Setup
    mu: float
    mu_error: float
    origins: Mapping[str, float]
    errors: Mapping[str, float]
    shots: int
    changes: Mapping[str, float]
    electrons: Mapping[str, float]
    warnings: tuple[str, ...]
    _outlooks: tuple[Outlook, Outlook] = field(kw_only=True)
    _designer: Designer = field(kw_only=True)
    notices: tuple[Notice, ...] = notices_field()

    def __post_init__(self) -> None:
        sort_warnings(self)

    def to_dict(self) -> dict[str, Any]:
        """Return what `bremsfit design --json` prints."""
        given, new = (outlook.to_dict() for outlook in self._outlooks)
        facts = {"shots": self.shots, "electrons": self.electrons, "changes_mm": self.changes}
        return {**new, **facts, "given": given, "approximate": True, **as_json(self.notices)}

    def plot(self, ax: Any = None, *, panel: str | None = None) -> Any:
        """Draw the rate and the error of the hot temperature against each size that was varied.

        With `ax` or `panel`, only one panel is drawn: "rate" or "error" for the first size, "rate1"
        or "error1" for the next, and so on.
        """
        from bremsfit.views.design import draw_trade

        if not self.changes:
            raise InputError("the figure shows what the varied sizes do; name one with --vary")
        return draw_trade(self._designer, self._outlooks[1], ax, panel)

    def __repr__(self) -> str:
        from bremsfit.views.design import design_text

        text = design_text(self.setup.name, self.electrons, *self._outlooks, self.shots)
        return "\n\n".join([text, *(f"WARNING: {warning}" for warning in self.warnings)])


@one_thread()
def design(
    setup: Setup | PathLike,
    T1: float | str,
    T2: float | str | None = None,
    *,
    N1: float | None = None,
    N2: float | None = None,
    efficiency: float | str | Sequence[float] | None = None,
    laser_energy: float | str | None = None,
    mu: float = 0.3,
    vary: str | Iterable[str] = (),
    shots: int = USUAL_SHOTS,
    signal_error: float | str | None = None,
    signal_range: str | tuple[float | None, float | None] | None = None,
    progress: Callable[[float | None], None] | None = None,
) -> Any:
    """Estimate a station's rate, and find the filter, hole or distance that gives a wanted one.

    The first call for a station simulates it for under half a minute. A later one, for other
    layers or other electrons, simulates only if the kept runs do not give the rate to 10 %.
    It returns a `Design`; or for a stack a `StackPlan`, with the signal of each channel.

    Parameters
    ----------
    T1, T2, N1, N2
        The expected temperatures in keV, and the electrons per shot at each.
    efficiency, laser_energy
        In place of the numbers: for each temperature, the share of the laser's energy that its
        electrons get; and that energy in J, if the setup's [laser] does not give it.
    mu
        The deposits per shot that are wanted.
    vary
        Up to three sizes to change, like "filter.thickness", "pinhole.aperture" or
        "detector.distance".
    shots
        The length of the run, for the errors of the temperatures.
    signal_error, signal_range
        For a stack, as in `plan`.
    progress
        Called often during a simulation, with the seconds that are left.
    """
    started = time.monotonic()
    setup = setup if isinstance(setup, Setup) else Setup.read(setup)
    require_positive("mu", mu, below=10, example="0.3")
    require_positive("shots", shots)
    temperatures = rising_temperatures(T1, T2, below=_HOTTEST)
    numbers = particles_per_shot(N1, N2, two=T2 is not None)
    if bool(numbers) == (efficiency is not None):
        raise InputError(
            "give the electrons either as numbers, like --N1 1e10, or as a share of the laser's "
            "energy, like --efficiency 10%"
        )
    numbers = numbers or _from_laser(setup, temperatures, efficiency, laser_energy)
    if setup.channels:
        if parsers.entries(vary):
            raise InputError(
                f"{setup.name}: --vary looks for a counting rate, and a stack has none; change "
                "its sheets or its distance in the file, and run `design` again"
            )
        table = short_stack_run(setup, progress)
        return StackPlan.of(
            table, temperatures, numbers, signal_error, signal_range, approximate=True
        )
    refuse_for_a_counter(signal_error, signal_range)
    dimensions = [*dict.fromkeys(Dimension.named(name, setup) for name in parsers.entries(vary))]
    if len(dimensions) > _MOST_DIMENSIONS:
        raise InputError(f"--vary names {len(dimensions)} sizes; give at most {_MOST_DIMENSIONS}")
    designer = Designer(setup, temperatures, numbers, mu, shots, started, progress)
    given, new = designer.design(dimensions)
    electrons = {
        f"{letter}{number}": value
        for number, pair in enumerate(zip(temperatures, numbers, strict=True), 1)
        for letter, value in zip("TN", pair, strict=True)
    }
    assert isinstance(new.setup, Setup)
    return Design(
        *(new.setup, new.rate.mu, new.rate.error * new.rate.mu, new.origins, new.errors, shots),
        *({dimension.name: value for dimension, value in new.sizes.items()}, electrons),
        tuple(designer.notices(new)),
        _outlooks=(given, new),
        _designer=designer,
    )


def _from_laser(
    setup: Setup, temperatures: list[float], efficiency: Any, energy: float | str | None
) -> list[float]:
    """Return N = efficiency x energy / T, since T is the mean energy of an exponential."""
    joules = setup.laser.energy if energy is None else typed(energy, "J", "laser_energy", "1.5J")
    if joules is None:
        raise InputError(
            f"{setup.name}: --efficiency needs the laser's energy; give energy in [laser], or "
            "--laser-energy"
        )
    require_positive("laser_energy", joules)
    shares = parsers.several(parsers.share)(efficiency, "efficiency")
    if len(shares) != len(temperatures):
        example = ",".join(["10%", "1%"][: len(temperatures)])
        raise InputError(f"efficiency: give one share for each temperature, like {example}")
    for share in (*shares, sum(shares)):
        require_positive("efficiency", share, below=1, example="10%")
    return [s * joules / (JOULES_A_KEV * T) for s, T in zip(shares, temperatures, strict=True)]
