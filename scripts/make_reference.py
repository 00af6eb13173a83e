"""Write the manual's reference pages from the code: python scripts/make_reference.py

A test fails if a page differs from what this script would write.
"""

import inspect
import re
from pathlib import Path

import typer

import bremsfit
from bremsfit.cli.app import app
from bremsfit.notice_codes import MEANINGS
from bremsfit.setup import sections, source

DOCS = Path(__file__).parents[1] / "docs"
# Each page has its own text above this mark.
MARK = "<!-- scripts/make_reference.py writes the rest of this page. -->\n"
MEMBERS = "\n   :members:\n   :inherited-members: str, BaseException\n   :exclude-members: of"
TABLES = {
    "[laser]": source.Laser,
    "[source]": source.Source,
    "[target]": sections.Target,
    "[chamber]": sections.Chamber,
    "[tube]": sections.VacuumTube,
    "[magnet]": sections.Dipole,
    "[[layer]]": sections.Layer,
    "[detector]": sections.Detector,
    "[stack]": sections.Stack,
    "stack.sheets": sections.Sheet,
    "[gdml]": sections.Gdml,
    "gdml.channels": sections.ReadVolume,
}


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", "\\|") for c in row) + " |" for row in lines)


def with_code(text):
    """Set the flags in a help text as code."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"--[a-zA-Z][\w-]*", r"`\g<0>`", part) for part in parts[::2]]
    return "`".join(parts)


def commands(group=None, path="bremsfit"):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path} {name}")
            continue
        context = typer.Context(command)
        yield f"## {path} {name}".replace("bremsfit ", "")
        yield f"    {path} {name} {' '.join(command.collect_usage_pieces(context))}"
        yield with_code(inspect.cleandoc(command.help))
        for title, entries in command.sections(context).items():
            if rows := [
                [f"`{flag}`", with_code(text)] for flag, text in entries if flag != "--help"
            ]:
                yield table([title, "Meaning"], rows)


def setup_keys():
    for name, section in TABLES.items():
        about = {}
        for own in section.__mro__[::-1]:
            listed = inspect.cleandoc(own.__doc__ or "").partition("Attributes\n----------\n")[2]
            for keys, text in re.findall(r"(?m)^(\w.*)\n((?: +.*\n?)+)", listed):
                if {*keys.split(", ")} <= section.model_fields.keys():
                    about[keys] = " ".join(text.split())
        assert {*", ".join(about).split(", ")} == {*section.model_fields}, name
        rows = [
            [
                ", ".join(f"`{key}`" for key in keys.split(", ")),
                "yes" * section.model_fields[keys.split(", ")[0]].is_required(),
                text,
            ]
            for keys, text in about.items()
        ]
        yield from (f"## `{name}`", section.__doc__.partition("\n")[0])
        yield table(["Key", "Required", "Meaning"], rows)


def notices():
    for title, meanings in MEANINGS.items():
        yield f"## {title}"
        yield table(["Code", "Meaning"], [[f"`{c}`", with_code(m)] for c, m in meanings.items()])


def library():
    for module in (bremsfit, bremsfit.paper):
        yield f"## {module.__name__}"
        for name in sorted(
            {*module.__all__} - {"__version__", "paper"}, key=lambda n: (n.lower(), n)
        ):
            entry = f".. autofunction:: {module.__name__}.{name}"
            if inspect.isclass(getattr(module, name)):
                entry = entry.replace("function", "class")
                entry += MEMBERS
            yield f"```{{eval-rst}}\n{entry}\n```"


def pages():
    """Yield each page's path, and the text that it should have."""
    for part in (commands, setup_keys, notices, library):
        path = DOCS / f"{part.__name__.replace('_', '-')}.md"
        own = path.read_text("utf-8").partition(MARK)[0]
        yield path, own + MARK + "\n" + "\n\n".join(part()) + "\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, "utf-8")
