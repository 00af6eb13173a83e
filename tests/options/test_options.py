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


@pytest.mark.parametrize(
    "odd, plain",
    [
        ({"shots": 100 * 40.2}, {"shots": 4020}),
        ({"jitter": False, "calibration": False, "spectrum": ""}, {"jitter": 0}),
        ({"fixed": [("T1", np.array(600.0))]}, {"fixed": {"T1": 600}}),
        ({"shot_range": map(int, "19")}, {"shot_range": (1, 9)}),
        ({"model": np.array(["exponential", "maxwellian"])}, {"model": "exponential+maxwellian"}),
        ({"model": "free", "bands": np.array(3)}, {"model": "free", "bands": 3}),
    ],
)
def test_values_as_programs_make_them_mean_what_the_plain_ones_do(odd, plain):
    assert vars(FitOptions.of(odd)) == vars(FitOptions.of(plain))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"range": 5}, "run 1: range: 5 is not a range"),
        ({"jitter": True}, "jitter: True is not"),
        ({"calibration": ["cal.toml"]}, "is not the name of a file"),
    ],
)
def test_a_campaign_refuses_a_value_under_the_key_that_was_written(options, message):
    with pytest.raises(bremsfit.InputError, match=message):
        bremsfit.Campaign(2 * [{"data": [0, 100], **options}], response=toy.response())
