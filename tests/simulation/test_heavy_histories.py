"""When one history with a large weight gets a warning."""

import numpy as np

from bremsfit.response.tally import Tally, deposit_edges
from bremsfit.simulation.allocation import heavy_band


def band_of(heaviest, share_of_spectrum):
    """A thousand histories of weight 1, and one more, leave 150 keV each."""
    weights = np.r_[np.ones(1000), heaviest]
    edges, count = deposit_edges(500.0, "electron"), len(weights)
    tally = Tally.score(edges, np.full(count, 150.0), weights, np.arange(count), count=count)
    return heavy_band(tally, tally.probability, tally.probability[None] / share_of_spectrum)


def test_a_heavy_history_is_named_only_if_it_shows_in_a_spectrum():
    assert band_of(300, 1.0) == band_of(300, 0.5) == (100, 200)
    assert band_of(300, 0.1) is None
    assert band_of(5, 1.0) is None
