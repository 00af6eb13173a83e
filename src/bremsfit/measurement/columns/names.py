"""What a column's name says of it, in the languages that laboratories write."""

import re
import unicodedata
from dataclasses import dataclass

from bremsfit.measurement.data import Unit


def vocabulary(text: str) -> frozenset[str]:
    """Return the words of a text."""
    return frozenset(text.split())


KEV = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}
_SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3}
_SECONDS |= dict.fromkeys(("s", "sec", "second", "seconds"), 1.0)
_VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "uv": 1e-6, "μv": 1e-6}
_CHANNEL = vocabulary("channel channels chan chn ch bin bins kanal canal canale канал")
_RAW = _CHANNEL | vocabulary("adc adu lsb pc nc vs nvs pvs nwb pwb мв") | _VOLTS.keys()
_DETECTOR = vocabulary(
    "nai csi labr cebr bgo lyso lso gagg pmt pm sipm mppc photomultiplier scintillator scint "
    "szintillator scintillateur detector det detektor detecteur gamma xray фэу детектор"
)
_AMPLITUDE = vocabulary(
    "amplitude amplitudes amp ampl amplitud ampiezza signal height charge deposit edep peak area "
    "integral adc qdc pha ladung амплитуда сигнал заряд"
)
_VAGUE = _RAW | vocabulary(
    "energy e energie energia energies энергия value values wert valeur voltage u"
)
_COUNTS = vocabulary(
    "counts count cts cnts entries frequency occurrences anzahl haufigkeit impulse coups cuentas "
    "conteggi отсчеты отсчетов счет импульсы"
)
_RATE = vocabulary(
    "rate cps cpm normalised normalized norm probability density pdf fraction relative percent "
    "zahlrate"
)
_SHOT = vocabulary("shot shots event evt trigger pulse schuss tir disparo выстрел")
_TIME = vocabulary("time times t timestamp timetag zeit temps tiempo время")
_INDEX = vocabulary("index idx id number no nr num n i run row date flag flags board unnamed номер")
_LASER = vocabulary("laser j mj uj μj лазер лазера дж мдж")
_FOREIGN = vocabulary(
    "duration width target pressure temperature temp position delay wavelength intensity focus "
    "spot angle thickness baseline pedestal rms error err sigma uncertainty threshold hv bias gain "
    "dead chirp contrast power humidity status um μm mm nm cm mbar torr pa hz khz deg"
)
_FORMULA = r"(?i)(?<![a-z])((La|Ce)[ _-]?Br|Si[ _-]?PM|(Na|Cs)[ _-]I(?![a-z]))"
_LOW, _HIGH = vocabulary("low lower left from min lo"), vocabulary("high upper right to max hi")


@dataclass(frozen=True)
class Name:
    """A column's name as words in lower case, with no accents."""

    words: tuple[str, ...]

    @classmethod
    def of(cls, name: str) -> "Name":
        """Split a name like "PulseHeight_keVee"."""
        text = unicodedata.normalize("NFKD", name.replace("\ufffd", "u"))
        text = "".join(letter for letter in text if not unicodedata.combining(letter))
        text = re.sub(r"(?i)([km])e[ _]?v(_?ee)?(?![a-z])|(?i:(к)|(м))(?i:эв)", _energy_unit, text)
        text = re.sub(_FORMULA, lambda found: re.sub(r"[ _-]", "", found[0].lower()), text)
        text = re.sub(r"([a-z]{2})([A-Z][a-z])", r"\1 \2", text)
        return cls(tuple(re.findall(r"[^\W\d_]+", text.lower())))

    def _has(self, known: frozenset[str] | dict[str, float]) -> bool:
        return any(word in known for word in self.words)

    def _last(self, sizes: dict[str, float]) -> float | None:
        return next((sizes[word] for word in reversed(self.words) if word in sizes), None)

    @property
    def kev(self) -> float | None:
        """Its unit in keV, if that is one of energy."""
        return self._last(KEV)

    @property
    def seconds(self) -> float | None:
        """Likewise for a time."""
        return self._last(_SECONDS)

    @property
    def volts(self) -> float | None:
        """Likewise for a voltage."""
        return self._last(_VOLTS)

    @property
    def unit(self) -> Unit:
        """The unit of amplitudes under this name, once they are multiplied by `kev`."""
        return "keV" if self.kev else "channel" if self._has(_RAW | _COUNTS) else "unknown"

    @property
    def rank(self) -> int:
        """How surely it names amplitudes: 3 for a detector or keV, 2 or 1 for a quantity, or 0."""
        if self.is_foreign or self.is_laser:
            return 0
        if self.kev or self._has(_DETECTOR):
            return 3
        return 2 if self._has(_AMPLITUDE) else int(self._has(_VAGUE))

    @property
    def is_time(self) -> bool:
        """Whether it names a time. "V s" is a charge."""
        if self.words == ("x", "value"):  # As LabVIEW calls it.
            return True
        return self._has(_TIME) or bool(self.seconds and not self.volts and not self.is_rate)

    @property
    def is_foreign(self) -> bool:
        """Whether it names a quantity that is no amplitude, whatever its other words."""
        on_target = self._has(_LASER) and "target" in self.words
        return (self._has(_FOREIGN) and not on_target) or self.is_time

    @property
    def is_laser(self) -> bool:
        """Whether it names the laser's energy."""
        return self._has(_LASER) and not self.is_foreign and not self._has(_INDEX | {"shot"})

    @property
    def is_shot(self) -> bool:
        """Whether it names the shot's number."""
        return self._has(_SHOT) and not (self.rank or self.is_foreign or self.is_laser)

    @property
    def is_index(self) -> bool:
        """Whether it numbers the rows in any way."""
        return self.is_shot or (self._has(_INDEX) and not self.rank)

    @property
    def is_counts(self) -> bool:
        """Whether it names a histogram's counts, and not a digitiser's."""
        return self._has(_COUNTS) and not (self._has(_AMPLITUDE) or self.is_foreign or self.is_rate)

    @property
    def is_rate(self) -> bool:
        """Whether it names counts that were divided by something."""
        return self._has(_RATE) or (self._has(_COUNTS) and self.seconds is not None)

    @property
    def is_channel(self) -> bool:
        """Whether it names channels: an analyser's, or the inputs of a digitiser."""
        return self._has(_CHANNEL)

    @property
    def is_input(self) -> bool:
        """Whether it may tell which detector a row is of."""
        inputs = _CHANNEL | vocabulary("detector det detektor input sensor device детектор")
        return self._has(inputs) and set(self.words) <= inputs | _INDEX | {"name"}

    @property
    def side(self) -> int:
        """-1 if it names the lower edges of bins, 1 for the upper ones, or 0."""
        return self._has(_HIGH) - self._has(_LOW)


def _energy_unit(found: re.Match[str]) -> str:
    return f" {found[1] or ('k' if found[3] else 'm')}ev "
