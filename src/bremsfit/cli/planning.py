"""`bremsfit design`, `bremsfit plan` and `bremsfit draw`."""

from pathlib import Path
from typing import Annotated

import typer

import bremsfit
from bremsfit.cli import options
from bremsfit.cli.console import check_outputs, report_result, save_figure, say, show, show_json
from bremsfit.cli.options import energy, option, share
from bremsfit.cli.progress import progress_bar
from bremsfit.errors import InputError
from bremsfit.files.outputs import FIGURE, NEW_SETUP, SIMULATED_SHOTS, store

Cold = Annotated[
    float,
    energy("--T1", "--t1", about="The temperature of the cold component, or of the only one."),
]
Hot = Annotated[float | None, energy("--T2", "--t2", about="The hot temperature.")]
Ratio = Annotated[
    float | None,
    option(
        about="The two exponentials' ratio A/B at zero energy. Default: both give the same "
        "number of deposits."
    ),
]
Mu = Annotated[float, option(about="The mean number of deposits per shot. Default: 0.5.")]
Count = Annotated[int, option(about="The number of shots to simulate. Default: 20000.")]
Seed = Annotated[int | None, option(about="The seed of the random numbers. Default: a new one.")]
Spread = Annotated[
    float, share("--jitter", about="The relative spread of the flux from shot to shot. Default: 0.")
]
SignalError = Annotated[
    float | None, share(about="For a stack: the relative error of a signal. Default: 10%.")
]
SignalRange = Annotated[
    str | None,
    option(
        about="For a stack: the lowest and the highest signal that can be read. Default: 0.32 to "
        "31,600 PSL/mm2 for plates.",
        metavar="LOW,HIGH",
    ),
]


def design(
    file: Annotated[Path, typer.Argument(metavar="SETUP.toml", help="The setup.")],
    cold: Cold,
    hot: Hot = None,
    cold_number: Annotated[
        float | None, option("--N1", "--n1", about="The electrons per shot at T1.")
    ] = None,
    hot_number: Annotated[
        float | None, option("--N2", "--n2", about="The electrons per shot at T2.")
    ] = None,
    efficiency: Annotated[
        str | None,
        option(
            about="In place of the numbers: the share of the laser's energy that the electrons "
            "at each temperature get.",
            metavar="10%,1%",
        ),
    ] = None,
    laser_energy: Annotated[
        str | None,
        option(about="The energy of one laser pulse. Default: the setup's.", metavar="1.5J"),
    ] = None,
    mu: Annotated[
        float, option(about="The number of deposits per shot that you want. Default: 0.3.")
    ] = 0.3,
    vary: Annotated[
        list[str] | None,
        option(
            about="A size to change: a layer's name with thickness, aperture or distance, or "
            "detector.distance. Give it up to three times.",
            metavar="filter.thickness",
        ),
    ] = None,
    shots: Annotated[int, option(about="The number of shots in the run. Default: 20000.")] = 20_000,
    signal_error: SignalError = None,
    signal_range: SignalRange = None,
    output: Annotated[
        Path | None, option("--output", "-o", about="Write the new setup.", metavar="NEW.toml")
    ] = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    force: options.Force = False,
) -> None:
    """Estimate a station's rate, and find its filter, hole or distance.

    For a stack it estimates each channel's signal. The first answer takes up to half a minute.
    """
    setup = bremsfit.Setup.read(file)
    if (output or (plot and not setup.channels)) and not vary:
        raise InputError("-o and --plot show what --vary has changed; name a size with --vary")
    check_outputs([file], force, (output, NEW_SETUP), (plot, FIGURE))
    with progress_bar() as progress:
        found = bremsfit.design(
            setup,
            cold,
            hot,
            N1=cold_number,
            N2=hot_number,
            efficiency=efficiency,
            laser_energy=laser_energy,
            mu=mu,
            vary=vary or (),
            shots=shots,
            signal_error=signal_error,
            signal_range=signal_range,
            progress=progress,
        )
    report_result(found, as_json=as_json)
    if output:
        store(output, found.setup.text.encode())
        say(f"wrote {output}")
    if plot:
        save_figure(found.plot(), plot)


def plan(
    response: options.ResponseFile,
    cold: Cold,
    hot: Hot = None,
    ratio: Ratio = None,
    cold_number: Annotated[
        float | None,
        option(
            "--N1",
            "--n1",
            about="The electrons per shot at T1. With this, the plan also gives the station's "
            "rate.",
        ),
    ] = None,
    hot_number: Annotated[
        float | None,
        option("--N2", "--n2", about="The electrons per shot at T2, in place of --ratio."),
    ] = None,
    precision: Annotated[
        float, share(about="The relative error that you want. Default: 5%.")
    ] = 0.05,
    parameter: Annotated[
        str | None,
        option(
            about="The parameter that --precision is for. Default: the hot temperature.",
            metavar="NAME",
        ),
    ] = None,
    jitter: Spread = 0.0,
    threshold: options.Threshold = None,
    resolution: options.Resolution = None,
    shots: Annotated[int, option(about="The number of shots in the run. Default: 20000.")] = 20_000,
    settled: Annotated[
        str,
        option(
            about="The faults that you have ruled out, like compression,offset.",
            metavar="compression,offset",
        ),
    ] = "",
    signal_error: SignalError = None,
    signal_range: SignalRange = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    force: options.Force = False,
) -> None:
    """Find the shots and the counting rate that a precision needs, or a stack's signals."""
    check_outputs([response], force, (plot, FIGURE))
    forecast = bremsfit.plan(
        bremsfit.Response.read(response),
        cold,
        hot,
        ratio=ratio,
        N1=cold_number,
        N2=hot_number,
        precision=precision,
        parameter=parameter,
        jitter=jitter,
        threshold=threshold,
        resolution=resolution,
        shots=shots,
        settled=filter(None, settled.split(",")),
        signal_error=signal_error,
        signal_range=signal_range,
    )
    if as_json:
        show_json(forecast.to_dict())
    else:
        show(forecast)
    if plot:
        save_figure(forecast.plot(), plot)


def draw(
    response: options.ResponseFile,
    output: Annotated[Path, option("--output", "-o", about="The shots to write.", metavar="CSV")],
    cold: Cold,
    hot: Hot = None,
    ratio: Ratio = None,
    mu: Mu = 0.5,
    shots: Count = 20_000,
    jitter: Spread = 0.0,
    seed: Seed = None,
    force: options.Force = False,
) -> None:
    """Write simulated shots for known temperatures."""
    from bremsfit.measurement.replay import csv_lines
    from bremsfit.response.table import read_crystal_response

    check_outputs([response], force, (output, SIMULATED_SHOTS))
    table = read_crystal_response(response)
    run, truth = bremsfit.draw_shots(
        table, cold, hot, ratio=ratio, mu=mu, shots=shots, jitter=jitter, seed=seed
    )
    store(output, b"".join(csv_lines(run, truth)))
    values = ", ".join(f"{name} = {value:.6g}" for name, value in truth.items())
    show(f"{output}: {shots} simulated shots, {values}")
