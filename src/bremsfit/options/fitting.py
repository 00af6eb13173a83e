"""The options of a fit. To add one, declare it here, and read it where the physics is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, Self

from bremsfit.errors import InputError
from bremsfit.measurement.calibration.gains import Gains
from bremsfit.measurement.calibration.nonlinearity import Compression, LightYield
from bremsfit.measurement.calibration.polynomial import Calibration, choose_calibration
from bremsfit.measurement.data import Histogram, Measurement, Shots
from bremsfit.modeling.parameters import Given
from bremsfit.modeling.shapes import Shape
from bremsfit.options import checks, parsers
from bremsfit.options.declaration import (
    COUNTER,
    SHOTS,
    STACK,
    STEADY,
    declared,
    flags_of,
    option,
    parsed,
    refuse_misplaced,
)

_USUAL_MODEL = "two-exponential"
# The groups of the help, each with what its options have in common.
_model = partial(option, group="Model")
_results = partial(option, group="Results", slope=False, free=False)
_calibration = partial(option, group="Calibration", applies=COUNTER)
_detector = partial(option, group="Detector", applies=COUNTER)
_shots = partial(option, group="Shots", applies=(SHOTS,))
_laser = partial(option, group="Laser", applies=(SHOTS,))
_stack = partial(option, group="Stack", applies=(STACK,))


def _terms(value: Any, name: str) -> tuple[str | Shape, ...]:
    """Parse a model into its shapes and names."""
    terms: list[str | Shape] = []
    for part in parsers.entries(value):
        if isinstance(part, Shape):
            terms.append(part)
        else:
            terms += [term.strip() for term in parsers.word(part, name).split("+")]
    return tuple(terms)


@dataclass(frozen=True, eq=False)
class FitOptions:
    """What the user says of a fit, checked. Make one with `of`. Energies are in keV.

    Attributes
    ----------
    given
        The options that are not at their defaults, parsed but not yet built.
    """

    model: tuple[str | Shape, ...] = _model(
        (_USUAL_MODEL,),
        _terms,
        "The shape of the spectrum: exponential, maxwellian, maxwell-juttner, power-law, "
        "gaussian, Y-90 or table. Join up to three with +. Give free for bands of energy with no "
        "assumed shape. Default: two-exponential.",
        "NAME",
        doc='It may also be a `Shape`, or a list of shapes and names. "free" adds the particles in '
        'bands of energy, as `details["spectrum"]`.',
    )
    method: str = _model(
        "forward",
        parsers.word,
        "Fit by maximum likelihood, or by the slopes of the paper. Default: forward.",
        "forward|slope|slope-paper",
        doc='"slope" inverts the slopes jointly, and "slope-paper" each by itself, as published.',
        build=checks.method,
        applies=(SHOTS,),
        free=False,
        watch=False,
    )
    bands: int | list[float] | None = _model(
        None,
        parsers.bands,
        "For --model free: the number of bands, or their edges in keV. Default: as many as the "
        "data can tell apart.",
        "N|E1,E2,...",
    )
    spectrum: Shape | None = _model(
        None,
        parsers.file_or(Shape),
        "For --model table: a file with two columns, the energy and the particles per unit energy.",
        "CSV",
        build=checks.read(Shape),
        file=True,
    )
    cutoff: Given | None = _model(
        None,
        parsers.number_or_word,
        "The energy at which the spectrum ends. Default: it has no end.",
        "KEV|fit",
        slope=False,
        free=False,
    )
    fixed: Mapping[str, Given] = _model(
        {},
        parsers.assignments(parsers.number_or_word),
        "Fix a parameter, in keV or in particles per shot. You can repeat this option.",
        "T1=150",
        doc='Give values by name. An energy may have a unit: `{"T2": "1.5 MeV"}`.',
        flag="fix",
        slope=False,
        repeatable=True,
    )
    bounds: Mapping[str, tuple[Given | None, Given | None]] = _model(
        {},
        parsers.assignments(parsers.interval(parsers.number_or_word)),
        "Keep a parameter between two values. You can repeat this option.",
        "T2=500,3000",
        doc="Give (low, high) pairs by name, with None for an open side.",
        flag="bound",
        slope=False,
        repeatable=True,
    )
    amplitude_range: tuple[float | None, float | None] = _model(
        (None, None),
        parsers.interval(parsers.energy),
        "Fit only the amplitudes in this range of keV. Default: all above the threshold.",
        "LOW,HIGH",
        doc="Shots below and above still count, as two bins.",
        build=checks.amplitude_range,
        flag="range",
        applies=COUNTER,
    )
    compare: bool = _model(
        False,
        parsers.switch,
        "Test if a second or third component is needed.",
        slope=False,
        watch=False,
    )
    seed: int = _model(
        0,
        parsers.whole,
        "The seed of the simulated runs that give the p-value. Default: 0.",
        "N",
        build=checks.positive("seed", zero=True),
    )

    above: float | None = _results(
        None,
        parsers.energy,
        "Also give the number of electrons above this energy, and their energy in joules.",
        "KEV",
        build=checks.positive("--above", zero=True, below=1e6),
    )
    laser_energy: float | None = _results(
        None,
        parsers.joules,
        "The energy of one laser pulse, for the conversion efficiency. Default: the setup's.",
        "J",
        build=checks.positive("--laser-energy", below=1e7),
        applies=(SHOTS, STACK),
        needs="above",
    )

    calibration: Calibration | None = _calibration(
        None,
        parsers.file_or(Calibration),
        "The file that `bremsfit calibrate` wrote.",
        "CAL.toml",
        doc="It may also be a `Calibration`.",
        build=checks.read(Calibration),
        file=True,
    )
    gain: float | None = _calibration(
        None, parsers.energy, "The keV per channel. Default: the file's own scale.", "KEV"
    )
    offset: float | None = _calibration(
        None, parsers.energy, "The keV at channel 0. Default: 0.", "KEV"
    )
    gain_error: float = _calibration(
        0.0, parsers.energy, "The error of --gain. Default: 0.", "KEV", needs="gain"
    )
    offset_error: float = _calibration(
        0.0, parsers.energy, "The error of --offset. Default: 0.", "KEV", needs="gain"
    )

    threshold: float | None = _detector(
        None,
        parsers.energy,
        "The detector's threshold. Default: the setup's.",
        "KEV",
        build=checks.positive("threshold", zero=True),
    )
    resolution: float | None = _detector(
        None,
        parsers.share,
        "The FWHM at 662 keV, like 7.5%. Default: the calibration's, or the setup's.",
        "FWHM",
        build=checks.positive("resolution", zero=True, below=1, example="0.075"),
    )
    resolution_error: float = _detector(
        0.0,
        parsers.share,
        "The error of the resolution. Default: the calibration's, or the setup's.",
        "FWHM",
        build=checks.positive("resolution error", zero=True, below=1),
    )
    noise: float | None = _detector(
        None,
        parsers.energy,
        "The electronic noise, as one sigma. Default: the calibration's, or 0.",
        "KEV",
        build=checks.positive("noise", zero=True, below=1e5),
        slope=False,
    )
    afterglow: tuple[float, float] | Literal["fit"] | None = _detector(
        None,
        parsers.several(parsers.number_or_word),
        "The share of a shot's light that is left in the next shot. Default: none.",
        "S|S1,S2|fit",
        doc="A second share is for the shot after the next, and later ones fall in that ratio.",
        build=checks.afterglow,
        applies=(SHOTS,),
        slope=False,
    )
    saturation: float | None = _detector(
        None,
        parsers.number,
        "The amplitude at which shots saturate, in the file's unit. Default: found in the data.",
        "AMPLITUDE",
    )
    compression: Compression | Literal["calibration"] | None = _detector(
        None,
        parsers.number_or_curve,
        "The share of the light that the photomultiplier loses at 4 MeV. Default: none.",
        "S|CSV|calibration",
        doc="It may also be a curve of that share, as a file or (energies, values).",
        build=checks.compression,
        file=True,
    )
    light_yield: LightYield | None = _detector(
        None,
        parsers.file_or(Iterable, LightYield),
        "How the crystal's light per keV depends on the energy. Default: it is constant.",
        "NaI|CsI|CSV",
        doc='It is "NaI", "CsI", a file, or (energies, values).',
        build=LightYield.of,
        slope=False,
        file=True,
    )

    shots: int | None = _shots(
        None,
        parsers.whole,
        "The number of shots fired, with the empty ones. Default: the number of rows.",
        "N",
        doc="A histogram or a self-triggered list needs it.",
        build=checks.positive("shots"),
    )
    shot_range: tuple[float | None, float | None] = _shots(
        (None, None),
        parsers.interval(),
        "Keep these shots, counted from 1. Default: all.",
        "FIRST,LAST",
        build=checks.shot_range,
    )
    background: Measurement | None = _shots(
        None,
        parsers.file_or(Iterable, Shots, Histogram),
        "A run with no target. Default: none.",
        "DATA",
        doc="Give what `read` returned, or one amplitude per shot.",
        applies=COUNTER,
        slope=False,
    )
    background_shots: int | None = _shots(
        None,
        parsers.whole,
        "The number of shots in the background. Default: its rows.",
        "N",
        needs="background",
    )
    steady: bool = _shots(
        False,
        parsers.switch,
        "Fit a source that is not pulsed. The numbers are then per second.",
        applies=COUNTER,
        watch=False,
    )
    live_time: float | None = _shots(
        None,
        parsers.seconds,
        "The live time, for --steady. Default: the file's.",
        "SECONDS",
        build=checks.positive("--live-time"),
        applies=(STEADY,),
        watch=False,
    )
    background_live_time: float | None = _shots(
        None,
        parsers.seconds,
        "The live time of the background. Default: that of its file.",
        "SECONDS",
        build=checks.positive("--background-live-time"),
        applies=(STEADY,),
        watch=False,
    )

    jitter: Given | None = _laser(
        None,
        parsers.number_or_word,
        "The relative spread of the flux from shot to shot, like 30%. Default: none.",
        "S|fit",
        slope=False,
    )
    jitter_shape: str = _laser(
        "gamma",
        parsers.word,
        "The distribution of --jitter. Default: gamma.",
        "gamma|log-normal",
        build=checks.jitter_shape,
        needs="jitter",
    )
    duds: Given | None = _laser(
        None,
        parsers.number_or_word,
        "The share of shots that gave nothing. Default: none.",
        "S|fit",
        slope=False,
    )
    spikes: Given | None = _laser(
        None,
        parsers.number_or_word,
        "The share of shots far beyond the spectrum. Default: none.",
        "S|fit",
        slope=False,
    )
    laser_scaling: bool = _laser(
        False,
        parsers.switch,
        "Fit the numbers of electrons and the hot temperature as powers of each shot's laser "
        "energy.",
        slope=False,
        free=False,
    )
    laser_spread: float | None = _laser(
        None,
        parsers.share,
        "The relative spread of the laser's energy, if the file does not list that energy.",
        "SHARE",
        build=checks.positive("laser spread", below=2, example="0.3"),
        needs="laser_scaling",
    )

    shot: tuple[str, ...] | None = _stack(
        None,
        parsers.words,
        "The name of a shot to fit. You can repeat this option. Default: every shot.",
        "NAME",
        repeatable=True,
        watch=False,
    )
    channels: tuple[int, ...] | None = _stack(
        None,
        parsers.numbering,
        "The channels to fit, counted from 1. Default: all.",
        "1-4,6",
        doc='Give a list of numbers, or a text such as "1-6".',
    )
    signal_error: tuple[float, ...] | None = _stack(
        None,
        parsers.several(parsers.share),
        "The signals' relative error: one for all, or one for each channel. Default: the table's "
        "own errors, or else 10%.",
        "5%|5%,5%,8%",
        build=checks.signal_errors,
    )
    sensitivity_error: tuple[float, ...] | None = _stack(
        None,
        parsers.several(parsers.share),
        "The error of each channel's own sensitivity, which is the same in every shot and so does "
        "not average away. Default: none.",
        "5%|5%,5%,8%",
        build=checks.signal_errors,
    )
    delay: tuple[float, ...] | None = _stack(
        None,
        parsers.several(parsers.delay),
        "The time from the shot to the first scan, to correct the plates' fading. Give one time, "
        "or one for each channel. Give 0 if the signals are corrected already. Default: no "
        "correction.",
        "30min",
        doc="A number is in seconds.",
        build=checks.delays,
    )
    gains: Gains | None = _stack(
        None,
        parsers.file_or(Gains),
        "A camera's gains, in the file that `bremsfit calibrate -r` wrote. Default: none.",
        "GAINS.toml",
        doc="It may also be a `Gains`.",
        build=checks.read(Gains),
        file=True,
    )

    given: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, keywords: Mapping[str, Any], *, stack: bool = False) -> Self:
        """Parse and check the keywords of `fit`, for a crystal's response or for a stack's."""
        if unknown := sorted(keywords.keys() - FIT_OPTIONS.keys()):
            raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}")
        values, defaults = parsed(FIT_OPTIONS, keywords, {}), cls()
        built = {name: FIT_OPTIONS[name].build(v) for name, v in values.items()}
        given = {n: v for n, v in values.items() if not _is(v, getattr(defaults, n))}
        options = cls(**built, given=given)
        options._refuse_mixtures(STACK if stack else STEADY if options.steady else SHOTS, values)
        return options._settled()

    @property
    def free(self) -> bool:
        """Whether bands are fitted over the model."""
        return [str(term).lower() for term in self.model] == ["free"]

    @property
    def by_laser_energy(self) -> bool:
        """Whether the shots are grouped by their recorded laser energy."""
        return self.laser_scaling and not self.laser_spread

    @property
    def shapes(self) -> list[str | Shape]:
        """The components of the parametric model."""
        if self.free:
            return [_USUAL_MODEL]
        return [self.spectrum or term if term == "table" else term for term in self.model]

    def _settled(self) -> Self:
        """Put the options that stand for others in their places."""
        model = ("table",) if self.spectrum and "model" not in self.given else self.model
        if ("table" in model) != bool(self.spectrum):
            raise InputError("the model 'table' and --spectrum go together; give both")
        calibration = choose_calibration(self.calibration, self.gain, self.offset)
        if self.gain is not None:
            errors = {"gain_error": self.gain_error, "offset_error": self.offset_error}
            calibration = Calibration.from_gain(self.gain, self.offset or 0.0, **errors)
        blank = self.background
        if blank is not None and not isinstance(blank, Shots | Histogram):
            # A bare array is in the run's own unit.
            blank = Shots(blank, "unknown" if calibration else "keV")
        return replace(self, model=model, calibration=calibration, background=blank)

    def _refuse_mixtures(self, instrument: str, values: Mapping[str, Any]) -> None:
        # A jitter of zero asks for nothing.
        used = {name: FIT_OPTIONS[name] for name, v in self.given.items() if not _is(v, 0)}
        refuse_misplaced(used.values(), instrument)
        if self.method != "forward" and (
            flags := flags_of(o for o in used.values() if not o.slope)
        ):
            raise InputError(
                f"the slope method has no {flags}; leave that out, or use the forward method"
            )
        if self.free and (flags := flags_of(own for own in used.values() if not own.free)):
            flags = flags.replace("--method", f"--method {self.method}")
            raise InputError(f"--model free cannot have {flags}; leave one out")
        if self.bands is not None and not self.free:
            raise InputError("--bands goes with --model free; give both")
        for name, own in FIT_OPTIONS.items():
            if (
                own.needs
                and (name in self.given or values.get(name))
                and own.needs not in self.given
            ):
                raise InputError(f"{own.flag} goes with {FIT_OPTIONS[own.needs].flag}; give both")
        if "shot_range" in used and self.shots:
            raise InputError("--shot-range needs a row for every shot; leave out --shots")
        low, high = self.amplitude_range
        if high is not None and high <= max(low or 0, self.threshold or 0):
            raise InputError(
                f"range: its upper end, {high:g} keV, must be above its lower end and above the "
                "threshold"
            )


FIT_OPTIONS = declared(FitOptions)
# Those that turn a file into amplitudes in keV, for the commands that need no response.
SCALE_OPTIONS = {
    k: FIT_OPTIONS[k] for k in ("calibration", "gain", "offset", "shots", "saturation")
}


def _is(value: Any, default: Any) -> bool:
    """Whether a value, which may be an array or a measurement, equals a default."""
    return isinstance(value, str | int | float | tuple | dict) and value == default
