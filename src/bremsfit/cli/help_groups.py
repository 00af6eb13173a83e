"""The help of a command with many options, in groups."""

from typing import Any

from typer.core import TyperCommand

_FEW = 12
_GROUPS = {
    "Reading a file": "column channel kind decimal missing laser-column",
    "Reading traces": "gate baseline polarity amplitude clip pedestal samples",
    "Shots": "shots shot-range laser-range background background-shots laser-rate every-shot "
    "steady live-time background-live-time",
    "Calibration": "calibration gain offset gain-error offset-error",
    "Detector": "threshold resolution resolution-error noise saturation compression light-yield",
    "Laser": "jitter jitter-shape duds spikes laser-scaling laser-spread",
    "Model": "model bands spectrum cutoff fix bound range method compare seed",
    "Live page": "precision window host port no-page",
    "Output": "json output plot contour report force",
}


class GroupedCommand(TyperCommand):
    """Lists each option under its group, and the rest first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the sections."""
        groups = {f"--{name}": title for title, names in _GROUPS.items() for name in names.split()}
        if sum(each.opts[0] in groups for each in self.params) <= _FEW:
            return super().format_options(ctx, formatter)
        sections: dict[str, list[Any]] = {title: [] for title in ("Input", *_GROUPS, "Help")}
        for each in self.get_params(ctx):
            title = groups.get(each.opts[0], "Help" if each.opts[0] == "--help" else "Input")
            sections[title] += filter(None, [each.get_help_record(ctx)])
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
        return None
