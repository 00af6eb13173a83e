"""Print the time of a campaign of 50 simulated runs over that of their separate fits.

python benchmarks/campaign.py R.h5
"""

import os
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import bremsfit


def seconds(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    response = bremsfit.Response.read(sys.argv[1])
    data = [bremsfit.draw_shots(response, 150, 1500, seed=seed)[0] for seed in range(50)]
    runs = [{"data": shots, "intensity": f"{n}e18 W/cm2"} for n, shots in enumerate(data, 1)]
    apart = seconds(lambda: [bremsfit.fit(shots, response) for shots in data])
    print(f"50 separate fits: {apart:.1f} s")
    for shared in ([], ["T1"], ["T1", "T2"]):
        took = seconds(lambda s=shared: bremsfit.Campaign(runs, shared=s, response=response).fit())
        print(f"sharing {', '.join(shared) or 'nothing'}: {took / apart:.2f} times as long")
