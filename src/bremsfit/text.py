"""Tables as plain text."""


def aligned(rows: list[list[str]], sides: str = "<") -> str:
    """Lay out a table as text. Columns past the end of `sides` are set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    specs = [
        f"{side}{width}" for side, width in zip(sides.ljust(len(widths), ">"), widths, strict=False)
    ]
    return "\n".join("  ".join(map(format, row, specs)).rstrip() for row in rows)
