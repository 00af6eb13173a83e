"""The command that adds to a response, ready to be pasted."""

import shlex
from collections.abc import Iterable
from pathlib import Path

from bremsfit.response.table import Response, path_of

_SECONDS = 120


def _setup_beside(response: Response, path: Path) -> Path:
    """Return the setup's own file if it is unchanged, or else the response, which holds it too."""
    for folder in (path.parent, Path()):
        file = folder / Path(response.info.get("setup_name", "")).name
        if file.is_file() and file.read_bytes() == response.info["setup"].encode():
            return file
    return path


def to_simulate(response: Response, nodes: Iterable[float] = ()) -> str:
    """Say how to simulate some nodes, or all of them, for longer. It follows "with"."""
    info, energies = response.info, ",".join(f"{node:g}" for node in nodes)
    if response.histories is None:
        return "the program that made the table" + f" ({energies} keV)" * bool(energies)
    path = output = path_of(response) or Path("response.h5")
    if "cuts" not in info:  # The first release's tables cannot be added to.
        output = path.with_stem(f"{path.stem}-new")
        energies = energies and f"default,{energies}"
    words = ["bremsfit", "simulate", str(_setup_beside(response, path)), "-o", str(output)]
    words += ["--energies", energies] * bool(energies) + ["--seconds", str(_SECONDS)]
    words += ["--analog"] * (info.get("method") == "analog") + info.get("flags", [])
    return f"`{shlex.join(words)}`"
