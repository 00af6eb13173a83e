"""Print how soon a shot reaches the live page, and what a restart and a long run cost.

python benchmarks/live.py R.h5
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil

import bremsfit

RATE, SECONDS = 1000, 15


def draw(response, shots, seed):
    return bremsfit.draw_shots(response, 150, 1500, shots=shots, seed=seed)[0].amplitudes


def delays(path, folder, stalled):
    """Return the time from writing each shot to the first event whose estimate holds it."""
    data, amplitudes = (
        Path(folder) / f"{stalled}.csv",
        draw(bremsfit.Response.read(path), RATE * SECONDS, 1),
    )
    command = [
        sys.executable,
        "-m",
        "bremsfit",
        "watch",
        data,
        "-r",
        path,
        "--port=0",
        "-o",
        f"{folder}/r.json",
    ]
    written, heard = [], []

    def write():
        with data.open("w", buffering=1) as out:
            out.write("amplitude_keV\n")
            start = time.monotonic()
            for number, value in enumerate(amplitudes):
                time.sleep(max(start + number / RATE - time.monotonic(), 0))
                out.write(f"{value:.2f}\n")
                written.append(time.monotonic())

    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as watcher:
        address = watcher.stderr.readline().split()[-1]
        with socket.socket() as deaf, urllib.request.urlopen(address + "events") as events:
            if stalled:  # It asks, and never reads.
                deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
                deaf.connect(("127.0.0.1", int(address.rstrip("/").rpartition(":")[2])))
                deaf.sendall(b"GET /events HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
            threading.Thread(target=write).start()
            for line in events:
                if line.startswith(b"data:") and "numbers" in (state := json.loads(line[5:])):
                    heard.append((state["fit_shots"], time.monotonic()))
                    if state["fit_shots"] == len(amplitudes):
                        break
        watcher.terminate()
    shots, times = np.array(heard).T
    later = np.arange(int(shots[0]), len(amplitudes))
    return times[np.searchsorted(shots, later + 1)] - np.array(written)[later]


def restart(path, folder):
    """Print how long a full file takes to get its card and its trend, and how long `fit` takes."""
    data = Path(folder) / "full.csv"
    np.savetxt(data, draw(bremsfit.Response.read(path), 60_000, 1), "%.2f", header="keV")
    program, given = [sys.executable, "-m", "bremsfit"], [data, "-r", path]
    start = time.monotonic()
    subprocess.run([*program, "fit", *given], check=True, capture_output=True)
    once, start, card = time.monotonic() - start, time.monotonic(), None
    command = [*program, "watch", *given, "--port=0", "-o", f"{folder}/full.json"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as watcher:
        with urllib.request.urlopen(watcher.stderr.readline().split()[-1] + "events") as events:
            for state in (json.loads(line[5:]) for line in events if line.startswith(b"data:")):
                if state.get("full_fit_shots") == 60_000:
                    card = card or time.monotonic() - start
                    if not state["trend_waiting"]:
                        break
        trend = time.monotonic() - start
        watcher.terminate()
    print(
        f"a restart on 60000 shots: the card takes {card / once:.1f} times as long as `fit` "
        f"({once:.1f} s), and the whole trend {trend / once:.1f} times"
    )


def growth(response):
    run, costs = bremsfit.Accumulator(response), []
    for size in (10**4, 10**5, 10**6, 10**7):
        while run.shots < size:
            run.add(draw(response, min(size - run.shots, 100_000), run.shots))
        run.result()
        times = []
        for piece in draw(response, 3000, 0).reshape(-1, 30):
            start = time.perf_counter()
            run.add(piece)
            run.result(quick=True)
            times.append(time.perf_counter() - start)
        costs.append((np.median(times), psutil.Process().memory_info().rss))
        time_ratio, memory_ratio = np.divide(costs[-1], costs[0])
        print(
            f"{size} shots: update {1e3 * costs[-1][0]:.1f} ms, {time_ratio:.2f} times the first; "
            f"memory {memory_ratio:.2f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for stalled in (False, True):
            late = 1e3 * np.quantile(delays(sys.argv[1], scratch, stalled), 0.95)
            print(
                f"95 % of shots arrive within {late:.0f} ms{', with a stalled browser' * stalled}"
            )
        restart(sys.argv[1], scratch)
    growth(bremsfit.Response.read(sys.argv[1]))
