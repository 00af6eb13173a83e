"""`Gains`: a camera's counts for one MeV in each scintillator of a stack, and their file."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import tomlkit

from bremsfit.arrays import Floats
from bremsfit.errors import InputError
from bremsfit.files import outputs
from bremsfit.files.inputs import PathLike, read_toml
from bremsfit.files.text_tables import aligned

_FORMAT, _VERSION = "bremsfit gains", 1


@dataclass(frozen=True, eq=False, repr=False)
class Gains:
    """The gain of each channel. `calibrate_stack` finds them, and `fit` takes them as `gains`.

    Attributes
    ----------
    counts_per_MeV
        By channel: the mean counts in a pixel of its region, for one MeV in the whole crystal.
        NaN for a channel that has no gain.
    covariance
        That of the gains' relative errors, by (channel, channel). By default they are exact.
    """

    counts_per_MeV: Floats
    covariance: Floats = 0.0  # type: ignore[assignment]

    def __post_init__(self) -> None:
        try:
            gains = np.array(self.counts_per_MeV, dtype=float)
            covariance = np.broadcast_to(np.array(self.covariance, float), 2 * gains.shape)
            possible = gains.ndim == 1 and np.linalg.eigvalsh(covariance).min() > -1e-9
        except (TypeError, ValueError):
            possible = False
        if not possible or (gains <= 0).any() or np.isinf(gains).any():
            raise InputError(
                "give one positive gain for each channel, and a covariance with a row and a column "
                "for each"
            )
        vars(self).update(counts_per_MeV=gains, covariance=covariance)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read what `write` or `bremsfit calibrate` wrote."""
        table = read_toml(path)
        if table.get("format") != _FORMAT:
            raise InputError(
                f"{path}: it holds no gains of a stack; make them with `bremsfit calibrate -r`"
            )
        if table.get("version") != _VERSION:
            raise InputError(f"{path}: its version is not {_VERSION}; upgrade bremsfit to read it")
        if unknown := table.keys() - {"format", "version", "counts_per_MeV", "covariance"}:
            raise InputError(f"{path}: unknown key {min(unknown)!r}; remove it")
        try:
            return cls(table.get("counts_per_MeV", 0), table.get("covariance", 0))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the TOML file. Another kind of file is replaced only with `overwrite`."""
        rows = tomlkit.array()
        rows.extend(self.covariance.tolist())
        table = {"format": _FORMAT, "version": _VERSION}
        table |= {
            "counts_per_MeV": self.counts_per_MeV.tolist(),
            "covariance": rows.multiline(True),
        }
        outputs.write(path, tomlkit.dumps(table).encode(), outputs.GAINS, force=overwrite)

    def __repr__(self) -> str:
        pairs = zip(self.counts_per_MeV, np.sqrt(np.diag(self.covariance)), strict=True)
        rows = [
            [str(number), *(("none", "") if np.isnan(gain) else (f"{gain:.4g}", f"{100 * e:.1f}"))]
            for number, (gain, e) in enumerate(pairs, 1)
        ]
        return aligned([["channel", "counts per MeV", "error, %"], *rows], ">")
