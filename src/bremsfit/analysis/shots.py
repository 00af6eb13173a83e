"""A stack's table, whose shots are fitted as the runs of a campaign that shares nothing."""

from bremsfit.analysis.campaign.member import Member
from bremsfit.analysis.campaign.runs import Runs
from bremsfit.analysis.request import Request
from bremsfit.datasets.stack.stack import Stack
from bremsfit.datasets.stack.table import shots_of
from bremsfit.errors import TooFewCounts
from bremsfit.measurement.signals import Signals
from bremsfit.notices import Notice
from bremsfit.response.stack import StackResponse


def runs_of(signals: Signals, response: StackResponse, request: Request) -> Runs:
    """Make a dataset of each chosen shot. One with too few channels is left out, if any is left."""
    members, failures = list[Member](), {}
    for shot in shots_of(signals, response, request.options):
        try:
            shot.require_channels(request.free)
        except TooFewCounts as error:
            failures[shot.name] = error
        else:
            dataset = Stack.arranged(request.model, response, shot)
            members.append(Member(len(members) + 1, shot.name, {}, request.options, dataset, ()))
    if not members:
        raise next(iter(failures.values()))
    finding = (
        f"shot {', '.join(failures)} is left out, since it has no signal, or fewer usable channels "
        "than the model has parameters"
    )
    notices = [
        Notice("shot-left-out", finding, "check its signals, or fit it with a simpler --model")
    ] * bool(failures)
    return Runs(members, noun="shot", notices=notices)
