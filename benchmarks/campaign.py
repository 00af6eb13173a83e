"""Print the time and the memory of a campaign of simulated runs, over those of separate fits.

python benchmarks/campaign.py R.h5 [RUNS]

Each case runs in a process of its own, so that its peak of memory is its own. It needs Unix.
"""

import multiprocessing
import os
import resource
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import bremsfit


def measured(path, count, shared):
    """Return the seconds and the MB of a campaign, or with `None` of fits that are not kept."""
    response = bremsfit.Response.read(path)
    data = [bremsfit.draw_shots(response, 150, 1500, seed=seed)[0] for seed in range(count)]
    runs = [{"data": shots, "intensity": f"{n}e18 W/cm2"} for n, shots in enumerate(data, 1)]
    started = time.process_time()
    if shared is None:
        for shots in data:
            bremsfit.fit(shots, response)
    else:
        bremsfit.Campaign(runs, shared=shared, response=response).fit()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - started, peak / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    path, count = sys.argv[1], int([*sys.argv, 100][2])
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        apart, least = pool.apply(measured, (path, count, None))
        print(f"{count} separate fits: {apart:.1f} s, {least:.0f} MB", flush=True)
        for shared in ([], ["T1"], ["T1", "T2"]):
            took, peak = pool.apply(measured, (path, count, shared))
            print(
                f"sharing {', '.join(shared) or 'nothing'}: {took / apart:.2f} times as long, and "
                f"{peak / least:.1f} times the memory ({(peak - least) / count:.1f} MB more a run)",
                flush=True,
            )
