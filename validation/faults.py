"""Simulated shots, spoiled the way a real laboratory spoils them.

They are drawn particle by particle from a response, with none of the fit's code.
"""

import functools
import re

import numpy as np

import bremsfit


@functools.cache
def deposits(response, T, power=0.0):
    """Deposits in each bin for one electron of E^power exp(-E/T), with a power of 0 or 0.5."""
    norm = T * (0.8862 if power else 1)
    return response.compose(lambda e: (e / T) ** power * np.exp(-e / T) / norm)[0]


class Lab:
    """One run. `ratio` is N1/N2, and `size` scales every fault."""

    def __init__(self, response, seed, shots, mu, T1=150.0, T2=1500.0, ratio=210.0, size=1.0):
        self.response, self.shots, self.mu, self.size = response, shots, mu, size
        self.T1, self.T2, self.ratio = T1, T2, ratio
        self.rng = np.random.default_rng(seed)

    def spectrum(self, hotter=1.0, power=0.0):
        cold = self.ratio * deposits(self.response, self.T1, power)
        return cold + deposits(self.response, self.T2 * hotter, power)

    def sums(self, flux=1.0, spectrum=None, light=None):
        """The energy that each shot leaves. `mu` holds for the usual spectrum at a flux of 1."""
        spectrum = self.spectrum() if spectrum is None else spectrum
        mean = self.mu * flux * spectrum.sum() / self.spectrum().sum()
        shot = np.repeat(np.arange(self.shots), self.rng.poisson(mean, self.shots))
        bins = self.rng.choice(len(spectrum), len(shot), p=spectrum / spectrum.sum())
        edges = self.response.deposit_edges
        energy = self.rng.uniform(edges[bins], edges[bins + 1])
        return np.bincount(shot, light(energy) if light else energy, self.shots)

    def smear(self, sums):
        sigma = self.response.resolution / 2.355 * np.sqrt(662 * sums)
        return self.rng.normal(sums, sigma).clip(0)

    def draw(self, *args, **kwargs):
        return self.smear(self.sums(*args, **kwargs))

    def lognormal(self, spread):
        s = np.sqrt(np.log1p((spread * self.size) ** 2))
        return self.rng.lognormal(-(s**2) / 2, s, self.shots)


def follows_laser(lab, spread, flux_exponent=1.0, T_exponent=0.5):
    """N1 and N2, and T2, go as powers of the laser's energy. The truth is T2 at the mean energy."""
    rung = np.round(np.log(lab.lognormal(spread)) / 0.05)
    laser = np.exp(0.05 * rung) / np.exp(0.05 * rung).mean()
    sums = sum(
        lab.sums((laser == x) * x**flux_exponent, lab.spectrum(x**T_exponent))
        for x in np.unique(laser)
    )
    return bremsfit.Shots(lab.smear(sums), laser_energy=60 * laser)


def step(lab):
    """The focus is lost half way, and T2 falls to a half. No one T2 is true."""
    late = np.arange(lab.shots) >= lab.shots / 2
    return lab.smear(lab.sums(~late) + lab.sums(late, lab.spectrum(0.5**lab.size)))


def drift(lab):
    """The flux falls evenly by 30 %."""
    return lab.draw(np.linspace(1, 1 - 0.3 * lab.size, lab.shots))


def pedestal(lab):
    """Pick-up adds 20 keV with a noise of 5 keV, and every shot is recorded."""
    return lab.draw() + lab.rng.normal(20 * lab.size, 5, lab.shots)


def compression(lab):
    """The photomultiplier gives 20 % too little at 4 MeV."""
    a, loss = lab.draw(), 0.2 * lab.size
    return a / (1 + loss / (1 - loss) * a / 4000)


# A rough curve for NaI(Tl), 1 at 662 keV. It is no reference.
LIGHT_KEV = [10, 50, 100, 200, 400, 662, 1333, 4000]
LIGHT_EXCESS = np.array([0.15, 0.16, 0.12, 0.06, 0.02, 0, -0.02, -0.04])


def light_yield(lab):
    at, excess = np.log(LIGHT_KEV), lab.size * LIGHT_EXCESS
    return lab.draw(light=lambda e: e * (1 + np.interp(np.log(e + 1e-9), at, excess)))


def offset(lab):
    """Pick-up adds 20 keV, and the digitiser keeps only the shots above its threshold."""
    a = lab.draw() + 20 * lab.size
    return bremsfit.Shots(a[a > lab.response.threshold], self_triggered=True)


def flash(lab):
    """Soft X-rays of 15 keV add 8 keV to the mean shot."""
    return lab.smear(lab.sums() + 15 * lab.rng.poisson(8 * lab.size / 15, lab.shots))


def spikes(lab):
    """One shot in 700 meets a muon or a spark of 20 to 40 MeV."""
    a, count = lab.draw(), round(lab.shots * lab.size / 700)
    a[lab.rng.choice(lab.shots, count, replace=False)] += lab.rng.uniform(20e3, 40e3, count)
    return a


def discriminator(lab):
    """The real threshold is 40 keV above the setup's."""
    a = lab.draw()
    return a * (a > lab.response.threshold + 40 * lab.size)


def afterglow(lab):
    """4 % of each shot's light is left in the next. Shots under the threshold are stored as 0."""
    a = lab.draw()
    a[1:] += 0.04 * lab.size * a[:-1]
    return a * (a > lab.response.threshold)


def slow_afterglow(lab):
    """2 % is left in the next shot, and 0.6 times as much in each later one. All is recorded."""
    a = lab.draw()
    left = np.convolve(a, np.r_[0, 0.02 * lab.size * 0.6 ** np.arange(30)])[: len(a)]
    return a + left + lab.rng.normal(0, 3, lab.shots)


def noise(lab):
    """Noise of 25 keV on every shot, and every shot is recorded."""
    return lab.draw() + lab.rng.normal(0, 25 * lab.size, lab.shots)


def pickup(lab):
    """The same noise, but shots under the threshold are stored as 0."""
    a = noise(lab)
    return a * (a > lab.response.threshold)


def gain_step(lab):
    """The gain rises by 10 % half way."""
    return lab.draw() * np.where(np.arange(lab.shots) < lab.shots / 2, 1, 1 + 0.1 * lab.size)


def third_component(lab):
    """A component between the two others adds a fifth to the deposits."""
    both, third = lab.spectrum(), deposits(lab.response, np.sqrt(lab.T1 * lab.T2))
    return lab.draw(spectrum=both + 0.2 * lab.size * third * both.sum() / third.sum())


CASES = {
    "clean": Lab.draw,
    "jitter": lambda lab: lab.draw(lab.lognormal(1.0)),
    "duds": lambda lab: lab.draw(lab.rng.random(lab.shots) > 0.3 * lab.size),
    "laser": lambda lab: follows_laser(lab, 0.3),
    "laser-not-recorded": lambda lab: follows_laser(lab, 0.3).amplitudes,
    "step": step,
    "drift": drift,
    "pedestal": pedestal,
    "compression": compression,
    "light-yield": light_yield,
    "light-yield-as-NaI": light_yield,
    "offset": offset,
    "flash": flash,
    "spikes": spikes,
    "discriminator": discriminator,
    "afterglow": afterglow,
    "slow-afterglow": slow_afterglow,
    "noise": noise,
    "pickup": pickup,
    "gain-step": gain_step,
    "third-component": third_component,
    "maxwellian": lambda lab: lab.draw(spectrum=lab.spectrum(power=0.5)),
}


def fit(lab, case, **options):
    data = CASES[case](lab)
    if getattr(data, "self_triggered", False):
        options["shots"] = lab.shots
    return bremsfit.fit(data, lab.response, **options)


# For each fault: the code of its notice, and the flag that its remedy must give.
NAMED = {
    "jitter": ("extra-scatter", "--jitter fit"),
    "duds": ("extra-scatter", "--duds fit"),
    "laser": ("follows-laser", "--laser-scaling"),
    "step": ("step-in-run", "--shot-range"),
    "drift": ("(step|drift)-in-run", "--shot-range"),
    "spikes": ("spikes", "--spikes fit"),
    "discriminator": ("higher-threshold", "--threshold"),
    "pedestal": ("pedestal-offset", "--offset"),
    "flash": ("pedestal-tail", "--offset"),
    "afterglow": ("afterglow", "--afterglow fit"),
    "slow-afterglow": ("afterglow", "--afterglow fit"),
    "noise": ("pedestal-noise", "--noise"),
}


def names(notice, case):
    """Whether a notice is the right one for a case."""
    code, flag = NAMED[case]
    return bool(re.fullmatch(code, notice.code)) and flag in notice.remedy


def ranges(notice):
    """Return the ranges of shots that a notice advises, with None for an open end."""
    found = re.findall(r"--shot-range (\d+),(\d*)", notice.remedy)
    return [(int(first), int(last) if last else None) for first, last in found]


def advised(notice):
    """Return the options of each fit that a notice advises with a flag and its value."""
    if parts := ranges(notice):
        return [{"shot_range": part} for part in parts]
    found = []
    for advice in notice.remedy.split(", or "):
        pairs = re.findall(r"--([a-z-]+) (fit|log-normal|[\d.]+|(?<=model )\S+)", advice)
        options = {flag.replace("-", "_"): value for flag, value in pairs}
        if "--laser-scaling" in advice:
            options["laser_scaling"] = True
        if moved := re.search(r"(lower|raise) --offset by ([\d.]+)", advice):
            options |= {"gain": 1, "offset": float(moved[2]) * (-1 if moved[1] == "lower" else 1)}
        found += [options] * bool(options)
    return found


def cure(lab, case):
    """Return the options of `fit` that match a case."""
    size = lab.size
    return {
        "jitter": {"jitter": "fit", "jitter_shape": "log-normal"},
        "duds": {"duds": "fit"},
        "laser": {"laser_scaling": True},
        "laser-not-recorded": {
            "laser_scaling": True,
            "laser_spread": 0.3 * size,
            "fixed": {"flux_exponent": 1, "T_exponent": 0.5},
        },
        "step": {"shot_range": (1, lab.shots // 2)},
        "compression": {"compression": 0.2 * size},
        "light-yield": {"light_yield": (LIGHT_KEV, 1 + size * LIGHT_EXCESS)},
        "light-yield-as-NaI": {"light_yield": "NaI"},
        "offset": {"gain": 1, "offset": -20 * size},
        "pedestal": {"gain": 1, "offset": -20 * size, "noise": 5},
        "flash": {"background": 15.0 * lab.rng.poisson(8 * size / 15, lab.shots)},
        "spikes": {"spikes": "fit"},
        "discriminator": {"threshold": lab.response.threshold + 40 * size},
        "afterglow": {"afterglow": "fit"},
        "slow-afterglow": {"afterglow": "fit", "noise": 3},
        "noise": {"noise": 25 * size},
        "pickup": {"noise": 25 * size},
        "gain-step": {"shot_range": (1, lab.shots // 2)},
        "maxwellian": {"model": "two-maxwellian"},
    }.get(case, {})
