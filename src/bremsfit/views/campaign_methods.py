"""A campaign in the words of a paper's section on methods."""

from collections.abc import Iterator

import numpy as np

from bremsfit.analysis.campaign.member import Member
from bremsfit.analysis.campaign.result import CampaignFit
from bremsfit.datasets.stack.shot import ranges
from bremsfit.views.methods import caveats, refusal, sentences
from bremsfit.views.wording import listed


def campaign_methods(campaign: CampaignFit) -> list[str]:
    """Describe every run. A sentence that holds for several runs is given once, for all of them."""
    members, noun = campaign.runs.members, campaign.runs.noun
    runs_of: list[dict[str, list[int]]] = [{}, {}, {}]
    for run, (member, fit) in enumerate(zip(members, campaign.fits, strict=True)):
        for known, own in zip(runs_of, sentences(fit, member.notes, campaign.shared), strict=True):
            for sentence in own:
                known.setdefault(sentence, []).append(run)
    common = [[s for s, runs in known.items() if len(runs) == len(members)] for known in runs_of]
    groups: dict[tuple[int, ...], list[str]] = {(run,): [] for run in range(len(members))}
    for sentence, runs in (item for known in runs_of for item in known.items()):
        if len(runs) < len(members):
            groups.setdefault(tuple(runs), []).append(sentence)
    paragraphs = [" ".join(_together(campaign))]
    paragraphs += [f"For every {noun}: {' '.join(own)}" for own in common if own]
    for group in sorted(groups, key=lambda group: (-len(group), group)):
        text = " ".join(groups[group]) or "All of the above holds."
        paragraphs.append(f"{_named(campaign, group)}: {text}")
    paragraphs += filter(None, [" ".join(_outcome(campaign))])
    return [*refusal(campaign.notices), *paragraphs, *caveats(campaign.notices)]


def _named(campaign: CampaignFit, group: tuple[int, ...]) -> str:
    members, plural = campaign.runs.members, "s" * (len(group) > 1)
    if campaign.runs.noun == "shot":
        return f"For shot{plural} {listed(members[run].name for run in group)}"
    if plural:
        return f"For runs {listed(ranges(np.array(group), ' to '))}"
    member = members[group[0]]
    return f"For run {member.number} ({', '.join([member.name, *_labels(campaign, member)])})"


def _labels(campaign: CampaignFit, member: Member) -> Iterator[str]:
    for name, value in member.labels.items():
        shown = value if isinstance(value, str) else f"{value:.7g} {campaign.runs.units[name]}"
        yield f"{name.replace('_', ' ')} {shown}".strip()


def _together(campaign: CampaignFit) -> Iterator[str]:
    """Say what the runs have in common."""
    runs, scan, how = campaign.runs, campaign.scan, "each with its own parameters"
    if campaign.shared:
        how = f"in one likelihood, with {listed(campaign.shared)} in common"
    elif runs.by_shot:
        how = f"with {listed(runs.shared)} in common between the stacks of each shot"
    count = len(campaign.fits)
    yield f"{count} {runs.noun}{'s were' if count > 1 else ' was'} fitted, {how}."
    if runs.shared or scan:
        yield (
            "The errors of a response, a calibration or a background that several runs use were "
            "taken as fully correlated between them."
        )
    if "half_angle" in runs.shared:
        yield "The responses were interpolated between three simulated half angles of the beam."
    if scan and scan.laws:
        yield (
            f"A power law of {scan.axes.parameter} in the {scan.axes.label.replace('_', ' ')} was "
            "fitted to the logarithms by least squares, with that covariance."
        )


def _outcome(campaign: CampaignFit) -> Iterator[str]:
    """Give the shared values and the power laws."""
    doubt = ", which must not be quoted," * (not campaign.valid)
    if shared := [f"{name} = {entry}" for name, entry in campaign.shared.items()]:
        yield f"The shared values{doubt} are {listed(shared)}."
    if test := campaign.agreement:
        yield f"The test of whether the runs agree on them has a p-value of {test['p_value']:.2g}."
    for law in campaign.scan.laws if campaign.scan else ():
        runs = listed(ranges(np.array(law.runs) - 1, " to "))
        yield f"The power law's exponent over runs {runs}{doubt} is {law.exponent}."
