"""One model gives the command, the library and campaigns their options."""

import inspect
import re

import numpy as np
import pytest

import bremsfit
from bremsfit.analysis.inputs import KEYWORDS
from bremsfit.options.fitting import FIT_OPTIONS, FitOptions
from bremsfit.options.reading import READ_OPTIONS, ReadOptions

import toy

# The keywords of `fit` in release 0.3.3.
RELEASED = """
    model bands method calibration gain offset shots threshold resolution resolution_error noise
    saturation amplitude_range background background_shots steady live_time background_live_time
    jitter jitter_shape duds spikes laser_scaling laser_spread compression light_yield shot_range
    cutoff fixed bounds compare seed
"""


def test_every_option_is_a_flag_a_keyword_and_a_campaigns_key(cli):
    flags = set(re.findall(r"(?m)^  (--[\w-]+)", cli("fit --help").out))
    keywords = inspect.signature(bremsfit.fit).parameters
    assert set(RELEASED.split()) <= FIT_OPTIONS.keys() <= keywords.keys()
    for name, option in (FIT_OPTIONS | READ_OPTIONS).items():
        assert option.flag in flags and KEYWORDS[name] == name
    assert all(f"\n{name}\n    " in bremsfit.fit.__doc__ for name in FIT_OPTIONS)
    assert ReadOptions().keywords().keys() == inspect.signature(bremsfit.read).parameters.keys() - {
        "path"
    }


def test_a_programs_values_and_typed_ones_are_the_same_options():
    typed = {"amplitude_range": "0.1MeV,", "bounds": "T2=500,3000", "jitter": "30%", "shots": "5e3"}
    given = {
        "amplitude_range": np.array([100, None]),
        "bounds": {"T2": (np.float64(500), 3000)},
        "jitter": 0.3,
        "shots": np.int64(5000),
        "steady": np.False_,
        "noise": None,
    }
    assert FitOptions.of(typed).given == FitOptions.of(given).given


def test_an_unknown_keyword_is_a_type_error(response):
    with pytest.raises(TypeError, match="jiter"):
        bremsfit.fit(toy.shots(100, 1, 1), response, jiter=0.3)


@pytest.mark.parametrize("typed", ["1.5MeV", "1.5 mev", "1500 KEV", "1.5e6 eV", "0.0015GeV"])
def test_flags_and_setups_read_an_energy_alike(typed):
    detector = 'material = "NaI"\ndistance = "1 m"\ndiameter = "5 cm"\nlength = "5 cm"'
    setup = f'[detector]\n{detector}\nthreshold = "{typed}"'
    assert FitOptions.of({"threshold": typed}).threshold == 1500
    assert bremsfit.Setup.from_toml(setup).threshold == 1500
    with pytest.raises(bremsfit.InputError, match="thousandth"):
        FitOptions.of({"threshold": "1500 meV"})
    with pytest.raises(bremsfit.InputError, match="thousandth"):
        bremsfit.Setup.from_toml(setup.replace(typed, "1500 meV"))
