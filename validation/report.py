"""What the validation scripts share: their tables and their command line."""

import argparse
import sys
from pathlib import Path


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ratios(values, errors):
    return [f"{value:.3f} ± {error:.3f}" for value, error in zip(values, errors, strict=True)]


def run(parser: argparse.ArgumentParser, *checks):
    """Run the checks that are named, or all of them, and exit with 1 if any fails."""
    parts = {check.__name__: check for check in checks}
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    options, failed = parser.parse_args(), []
    for name in options.parts or parts:
        print(f"\n{name}")
        failed += [] if parts[name](options) else [name]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
