"""The help of a command with many options, in groups."""

from typing import Any

from typer.core import TyperCommand

from bremsfit.options.fitting import FIT_OPTIONS
from bremsfit.options.reading import READ_OPTIONS

_FEW = 12
_TITLES = (
    *("Input", "Reading a file", "Reading traces", "Reading scans and frames", "Shots"),
    *("Calibration", "Detector", "Laser", "Stack", "Model", "Live page", "Output", "Help"),
)
# The flags that commands declare for themselves.
_OWN = {
    "Shots": "laser-rate every-shot",
    "Live page": "precision window host port no-page",
    "Output": "json output plot contour report force",
}
_GROUPS = {f"--{name}": title for title, names in _OWN.items() for name in names.split()}
_GROUPS |= {own.flag: own.group for own in (READ_OPTIONS | FIT_OPTIONS).values()}


class GroupedCommand(TyperCommand):
    """Lists each option under its group, and the rest first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the sections."""
        if sum(each.opts[0] in _GROUPS for each in self.params) <= _FEW:
            return super().format_options(ctx, formatter)
        sections: dict[str, list[Any]] = {title: [] for title in _TITLES}
        for each in self.get_params(ctx):
            title = _GROUPS.get(each.opts[0], "Help" if each.opts[0] == "--help" else "Input")
            sections[title] += filter(None, [each.get_help_record(ctx)])
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
        return None
