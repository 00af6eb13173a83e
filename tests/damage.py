"""Reads damaged copies of a folder's files, under a cap on memory, and prints what goes wrong.

python tests/damage.py FOLDER COPIES SEED
"""

import faulthandler
import json
import resource
import sys
import traceback
import warnings
from pathlib import Path

import numpy as np

import bremsfit

SECONDS, BYTES = 30, 3 * 2**30
READERS = {
    "response": bremsfit.Response.read,
    "setup": bremsfit.Setup.read,
    "calibration": bremsfit.Calibration.read,
    "exported": bremsfit.Response.from_csv,
}


def damaged(content, rng):
    """Cut a file short, or change a few bytes, often among the first."""
    if rng.random() < 0.25:
        return content[: rng.integers(len(content))]
    changed = bytearray(content)
    for place in rng.integers(
        min(len(content), rng.choice([64, 900, 10**9])), size=rng.integers(1, 6)
    ):
        changed[place] = rng.choice(
            [0, 255, 127, *b'\n,.-9"', rng.integers(256), changed[place] ^ 1]
        )
    return bytes(changed)


def fault(path, whole):
    """Return what is wrong with the outcome of reading a file."""
    try:
        found = READERS.get(path.name.partition("-")[0], bremsfit.read)(path)
        if isinstance(found, bremsfit.Shots | bremsfit.Histogram):
            json.dumps(found.to_dict(), allow_nan=False)
    except bremsfit.InputError as error:
        return None if path.name in str(error) and "\n" not in str(error) else f"unclear: {error}"
    except Exception:
        return traceback.format_exc(-3)
    if path.name == "response-2.h5":
        names = "electron_energies", "deposit_edges", "probability", "error", "threshold"
        own = bremsfit.Response.read(whole)
        same = all(np.array_equal(getattr(found, name), getattr(own, name)) for name in names)
        return None if same else "other numbers"
    return None


def main(folder, copies, seed):
    resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    warnings.simplefilter("error", RuntimeWarning)
    (folder / "damaged").mkdir(exist_ok=True)
    for whole in sorted(path for path in folder.iterdir() if path.is_file()):
        content, path = whole.read_bytes(), folder / "damaged" / whole.name
        # Some formats are read in a process of their own, which is slow to start.
        slow = whole.suffix in (".h5", ".mat", ".tdms", ".n42", ".tka")
        for number in range(copies // 10 if slow else copies):
            path.write_bytes(damaged(content, np.random.default_rng([seed, number, len(content)])))
            faulthandler.dump_traceback_later(SECONDS, exit=True)
            if found := fault(path, whole):
                print(whole.name, number, found, flush=True)
                break
    print("done")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
