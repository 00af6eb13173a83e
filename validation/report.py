"""What the validation scripts share: their files, their tables and their command line."""

import argparse
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETUPS, REFERENCE = ROOT / "examples", ROOT / "validation/reference"


class Absent(Exception):
    """A file that others measured is not here."""


def measured_file(folder, name):
    if not (path := Path(folder) / name).is_file():
        raise Absent(f"{path} is absent; docs/validation.md gives its source, for --measured")
    return path


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ratios(values, errors):
    return [f"{value:.3f} ± {error:.3f}" for value, error in zip(values, errors, strict=True)]


def run(parser: argparse.ArgumentParser, *checks):
    """Run the checks that are named, or all of them, and exit with 1 if any fails."""
    parts = {check.__name__: check for check in checks}
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    options, failed = parser.parse_intermixed_args(), []
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no part is called {unknown.pop()}; there are {', '.join(parts)}")
    if not Path(getattr(options, "response", __file__)).is_file():
        parser.error(f"{options.response} is absent; simulate examples/near.toml into it first")
    for name in options.parts or parts:
        print(f"\n{name}")
        try:
            failed += [] if parts[name](options) else [name]
        except Absent as cause:
            print(f"skipped: {cause}")
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
