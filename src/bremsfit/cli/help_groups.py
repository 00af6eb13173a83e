"""The help of a command, with its options in groups if they are many."""

import re
from typing import Any

from typer.core import TyperArgument, TyperCommand

from bremsfit.options.fitting import FIT_OPTIONS
from bremsfit.options.reading import READ_OPTIONS

_FEW = 12
_VALUES = {"<int>": "N", "<float>": "NUMBER"}
_TITLES = (
    *("Input", "Reading a file", "Reading traces", "Reading scans and frames", "Shots"),
    *(
        "Calibration",
        "Detector",
        "Laser",
        "Stack",
        "Model",
        "Results",
        "Live page",
        "Output",
        "Help",
    ),
)
# The flags that commands declare for themselves.
_OWN = {
    "Shots": "laser-rate every-shot",
    "Live page": "precision window host port no-page",
    "Output": "json output plot contour curves report force",
}
_GROUPS = {f"--{name}": title for title, names in _OWN.items() for name in names.split()}
_GROUPS |= {own.flag: own.group for own in (READ_OPTIONS | FIT_OPTIONS).values()}


def _entry(parameter: Any, ctx: Any) -> tuple[str, str]:
    """Return how an argument or an option is written, and what it means."""
    if isinstance(parameter, TyperArgument):
        return str(parameter.metavar), parameter.help or ""
    written = parameter.get_help_record(ctx)[0]
    # A flag in capitals is also taken in small letters, which need not be shown.
    written = re.sub(r", --[tn]\d", "", written)
    written = re.sub("<.*>", lambda kind: _VALUES.get(kind[0], parameter.name.upper()), written)
    return written, parameter.help + " Required." * parameter.required


class GroupedCommand(TyperCommand):
    """Lists each option under its group, and the rest first."""

    def sections(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """Return the arguments and the options under each title."""
        grouped = sum(each.opts[0] in _GROUPS for each in self.params) > _FEW
        found: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Options", *_TITLES)}
        for each in self.get_params(ctx):
            title = _GROUPS.get(each.opts[0], "Help" if each.opts[0] == "--help" else "Input")
            found[title if grouped else "Options"].append(_entry(each, ctx))
        return {title: rows for title, rows in found.items() if rows}

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Return the arguments, as their entries name them."""
        arguments = (each for each in self.params if isinstance(each, TyperArgument))
        return [*(_entry(each, ctx)[0] for each in arguments), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the sections."""
        for title, rows in self.sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(rows)
