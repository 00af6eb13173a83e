"""`bremsfit plan` and `bremsfit draw`."""

from pathlib import Path
from typing import Annotated

import bremsfit
from bremsfit.cli import options
from bremsfit.cli.console import check_outputs, save_figure, show, show_json
from bremsfit.cli.options import energy, option, share
from bremsfit.files.outputs import FIGURE, SIMULATED_SHOTS, store

Cold = Annotated[float, energy("--T1", "--t1", about="The cold, or the only, temperature.")]
Hot = Annotated[float | None, energy("--T2", "--t2", about="The hot temperature.")]
Ratio = Annotated[float | None, option(about="A/B. Default: as many deposits from each.")]
Mu = Annotated[float, option(about="Deposits per shot. Default: 0.5.")]
Count = Annotated[int, option(about="Shots to simulate. Default: 20000.")]
Seed = Annotated[int | None, option(about="Default: a new one.")]
Spread = Annotated[float, share("--jitter", about="Relative spread of the flux. Default: 0.")]


def plan(
    response: options.ResponseFile,
    cold: Cold,
    hot: Hot = None,
    ratio: Ratio = None,
    precision: Annotated[float, share(about="The relative error wanted. Default: 5%.")] = 0.05,
    parameter: Annotated[str | None, option(about="Of what. Default: the hot temperature.")] = None,
    jitter: Spread = 0.0,
    threshold: options.Threshold = None,
    resolution: options.Resolution = None,
    shots: Annotated[int, option(about="The length of the run. Default: 20000.")] = 20_000,
    settled: Annotated[
        str, option(about="Assumptions that you have ruled out.", metavar="compression,offset")
    ] = "",
    as_json: options.Json = False,
    plot: options.Plot = None,
    force: options.Force = False,
) -> None:
    """Say what shots and counting rate a precision needs."""
    from bremsfit.response.table import read_crystal_response

    check_outputs([response], force, (plot, FIGURE))
    forecast = bremsfit.plan(
        read_crystal_response(response),
        cold,
        hot,
        ratio=ratio,
        precision=precision,
        parameter=parameter,
        jitter=jitter,
        threshold=threshold,
        resolution=resolution,
        shots=shots,
        settled=filter(None, settled.split(",")),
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
