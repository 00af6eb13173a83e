"""Simulated scans and frames, written with none of the package's code."""

from pathlib import Path

import numpy as np

SIDE, PITCH = 40, 50
_INF = "BAS_IMAGE_FILE\n{name}\n20*40\n{R}\n{R}\n16\n{columns}\n{rows}\n{S}\n{L}\nFri Jan 1 2021\n"


def picture(signals, background=0.0, noise=0.0, seed=0, side=SIDE, pitch=PITCH):
    """Lay the channels side by side as squares. The last place is left for the background."""
    image = np.full((pitch + 10, pitch * (len(signals) + 1) + 10), float(background))
    for place, signal in enumerate(signals):
        image[10 : 10 + side, 10 + pitch * place : 10 + side + pitch * place] += signal
    return image * np.random.default_rng(seed).normal(1, noise, image.shape)


def regions(count, path="regions.toml", side=SIDE, pitch=PITCH):
    def square(place):
        return f"{{ x = {12 + pitch * place}, y = 12, width = {side - 4}, height = {side - 4} }}"

    rows = "".join(f"  {square(place)},\n" for place in range(count))
    Path(path).write_text(f"background = {square(count)}\nchannels = [\n{rows}]\n")
    return path


def levels(psl_per_mm2, R=300, S=4000, L=5):
    """Invert PSL = (R/100)^2 (4000/S) 10^(L (level/65535 - 1/2))."""
    psl = np.maximum(psl_per_mm2 * (R / 1000) ** 2, 1e-30)
    share = np.log10(psl / (R / 100) ** 2 / (4000 / S)) / L + 0.5
    return np.round(65_535 * share.clip(0, 1)).astype(">u2")


def fuji(path, psl_per_mm2, R=300, S=4000, L=5):
    path, (rows, columns) = Path(path), psl_per_mm2.shape
    levels(psl_per_mm2, R, S, L).tofile(path)
    text = _INF.format(name=path.stem, R=R, S=S, L=L, rows=rows, columns=columns)
    path.with_suffix(".inf").write_text(text, newline="\r\n")
    return path
