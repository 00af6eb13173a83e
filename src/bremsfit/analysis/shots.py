"""A stack's table, whose shots are fitted as the runs of a campaign that shares nothing."""

from bremsfit.analysis.campaign.description import Runs
from bremsfit.analysis.campaign.member import Member
from bremsfit.analysis.request import Request
from bremsfit.errors import TooFewCounts
from bremsfit.measurement.signals import Signals
from bremsfit.notices import Notice


def runs_of(signals: Signals, request: Request) -> Runs:
    """Make a dataset of each chosen shot. One with too few channels is left out, if any is left."""
    members, failures = list[Member](), {}
    for shot in request.shots(signals):
        try:
            dataset = request.stack(shot)
        except TooFewCounts as error:
            failures[shot.name] = error
        else:
            members.append(Member(len(members) + 1, shot.name, {}, request.options, dataset, ()))
    if not members:
        raise next(iter(failures.values()))
    finding = (
        f"shot {', '.join(failures)} is left out, since it has fewer usable channels than the "
        "model has parameters"
    )
    notices = [
        Notice("shot-left-out", finding, "check its row, or fit it with a simpler --model")
    ] * bool(failures)
    return Runs(members, noun="shot", notices=notices)
