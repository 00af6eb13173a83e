"""The command that adds to a response, ready to be pasted."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol

from bremsfit.arrays import Integers

_SECONDS = 120


class Origin(Protocol):
    """How the response of any instrument was made, and where it is kept."""

    @property
    def info(self) -> Mapping[str, Any]: ...
    @property
    def path(self) -> Path | None: ...
    @property
    def histories(self) -> Integers | None: ...


def _setup_beside(response: Origin, path: Path) -> Path:
    """Return the setup's own file if it is unchanged, or else the response, which holds it too."""
    for folder in (path.parent, Path()):
        file = folder / Path(response.info.get("setup_name", "")).name
        if file.is_file() and file.read_bytes() == response.info["setup"].encode():
            return file
    return path


def to_simulate(response: Origin, nodes: Iterable[float] = ()) -> str:
    """Say how to simulate some nodes, or all of them, for longer. It follows "with"."""
    info, energies = response.info, ",".join(f"{node:g}" for node in nodes)
    if response.histories is None:
        return "the program that made the table" + f" ({energies} keV)" * bool(energies)
    path = output = response.path or Path("response.h5")
    if "cuts" not in info:  # The first release's tables cannot be added to.
        output = path.with_stem(f"{path.stem}-new")
        energies = energies and f"default,{energies}"
    words = ["bremsfit", "simulate", str(_setup_beside(response, path)), "-o", str(output)]
    words += ["--energies", energies] * bool(energies) + ["--seconds", str(_SECONDS)]
    words += ["--analog"] * (info.get("method") == "analog") + info.get("flags", [])
    return f"`{shlex.join(words)}`"
