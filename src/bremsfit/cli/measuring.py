"""`bremsfit read`."""

import bremsfit
from bremsfit.cli.console import show, show_json
from bremsfit.cli.options import Column, Data, Json, Kind


def read(data: Data, column: Column = None, kind: Kind = None, as_json: Json = False) -> None:
    """Say what was understood from a file."""
    facts = bremsfit.read(data, column=column, kind=kind).to_dict()
    if as_json:
        show_json(facts)
        return
    notes = facts.pop("notes")
    lines = [
        f"{key.replace('_', ' ')}: {'none' if value is None else value}"
        for key, value in facts.items()
    ]
    show("\n".join([*lines, *notes]))
