"""The options of every command that reads a run."""

from typing import Annotated, Any

from bremsfit.cli import options
from bremsfit.cli.gathering import gathered_by
from bremsfit.cli.options import option
from bremsfit.options import parsers

Reading = dict[str, Any]


def _gather(
    column: options.Column = None,
    channel: Annotated[
        str | None,
        option(
            about="The instrument's channel, or the detector, spectrum or sheet. Default: the only "
            "one.",
            metavar="NAME|N",
        ),
    ] = None,
    kind: options.Kind = None,
    decimal: Annotated[
        str | None,
        option(about="The decimal mark of a text file. Default: found.", metavar="point|comma"),
    ] = None,
    missing: Annotated[
        str | None,
        option(
            about="What a shot with no amplitude is. Default: refused.",
            metavar="skip|empty|saturated",
        ),
    ] = None,
    gate: Annotated[
        str | None,
        option(
            about="In ns, or in samples if there is no time. Default: found.", metavar="START,END"
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        option(
            about="Where the zero is taken, likewise. Default: before the pulse.",
            metavar="START,END",
        ),
    ] = None,
    polarity: Annotated[
        str | None, option(about="The pulses' sign. Default: found.", metavar="positive|negative")
    ] = None,
    amplitude: Annotated[
        str | None,
        option(about="What is taken of a pulse. Default: charge.", metavar="charge|height"),
    ] = None,
    clip: Annotated[
        float | None,
        option(
            about="Where traces are clipped, in V or the file's unit. Default: found.",
            metavar="LEVEL",
        ),
    ] = None,
    pedestal: Annotated[
        float | None,
        option(
            about="What an empty shot gives, in the amplitudes' unit. Default: found.",
            metavar="AMPLITUDE",
        ),
    ] = None,
    samples: Annotated[
        int | None, option(about="The length of one trace. Default: the file's.", metavar="N")
    ] = None,
) -> Reading:
    """Return the keywords of `bremsfit.read`."""
    given = dict(locals())
    windows = (name for name in ("gate", "baseline") if given[name] is not None)
    return given | {name: parsers.window(given[name], f"--{name}") for name in windows}


with_reading = gathered_by(_gather)
