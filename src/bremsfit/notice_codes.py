"""What each notice's code means, by topic. The manual's list of notices is made from this."""

MEANINGS: dict[str, dict[str, str]] = {
    "The fit": {
        "poor-fit": "An error. The p-value is under 0.01, so the model does not describe the data.",
        "not-converged": "An error. The search for the best fit did not come to rest.",
        "open-interval": (
            "An error. The data do not bound a parameter on both sides, or it lies at a bound "
            "that you set."
        ),
        "second-solution": (
            "A quite different spectrum fits about as well. For a stack this is an error, and the"
            " intervals span both. It is only a warning if that spectrum fits 2 to 3 sigma worse."
        ),
        "flat-profile": (
            "A stack's 95 % interval of a temperature reaches much further than twice its 68 % "
            "interval."
        ),
        "component-not-needed": "An error. The data fit as well without one of the components.",
        "falling-order": "An error. The first component came out hotter than the second.",
        "poor-template": (
            "The bands of the free model fit the data, but the two exponentials behind them do not."
        ),
        "extrapolated": (
            "Most of the particles above --above lie outside the range that the data constrain."
        ),
        "closing-check": "An error of the slope method. Its result does not give the data back.",
        "too-few-orders": "An error of the slope method. Many shots hold three particles or more.",
        "method-bias": (
            "An error of the slope method. Its own bias is larger than the counting error."
        ),
    },
    "A campaign": {
        "runs-disagree": "An error. The runs do not agree on the parameters that they share.",
        "half-angle-open": "An error. The runs do not bound the beam's half angle.",
        "half-angle-ambiguous": "An error. Two different half angles fit the runs.",
        "power-law-misfit": "An error. The runs of a scan scatter too much about their power law.",
        "runs-left-out": "An error. Some runs could not be used in the power law.",
        "scan-of-different-models": (
            "The runs of a power law have different shapes of spectrum, so their parameter does "
            "not mean the same."
        ),
        "runs-overlap": "Two runs hold some of the same shots, so their results are correlated.",
        "signal-errors-averaged": (
            "Shots of one stack share a parameter, and no `sensitivity-error` is given."
        ),
        "no-common-shot": "With `shared_by_shot`, no two runs have a shot of the same name.",
    },
    "A counter's data": {
        "wrong-gain": "An error. The gain is wrong by a power of ten.",
        "higher-threshold": "An error. The real threshold is higher than the stated one.",
        "spikes": "An error. Some shots lie far beyond the spectrum.",
        "all-counted": "No shot is empty, or nearly none. This is an error if the fit is poor.",
        "pedestal-offset": "The empty shots are not at zero.",
        "pedestal-tail": "The empty shots spread further to one side than to the other.",
        "pedestal-noise": (
            "The empty shots have a noise that reaches the threshold, and the fit does not have it."
        ),
        "afterglow": "A shot is larger after a large shot.",
        "undershoot": "A shot is smaller after a large shot.",
        "extra-scatter": (
            "The shots do not follow the model. Jitter, duds, noise or afterglow would explain "
            "that."
        ),
        "other-spectrum": (
            "The shots do not follow the model. Only another shape of the spectrum explains that."
        ),
        "other-causes": "Another cause fits the shots as well, and gives other temperatures.",
        "large-correction": (
            "A fitted correction moves a temperature by over three sigma, or is unusually large."
        ),
        "follows-laser": "The rate or the hardness follows the laser's energy.",
        "step-in-run": "The rate or the hardness changes suddenly during the run.",
        "drift-in-run": "The rate or the hardness changes slowly during the run.",
        "unlike-the-rest": (
            "The shots of --shot-range differ from the others as a change of the gain would make "
            "them differ."
        ),
        "few-counts": "Fewer than 100 shots are above the threshold.",
        "negative-shots": "Some shots lie far below zero.",
        "no-laser-energy": "Some shots have no laser energy, and are left out.",
        "past-the-response": "Some amplitudes are larger than any deposit in the response.",
        "no-threshold": "No threshold is known, so one is assumed.",
        "no-resolution": "No resolution is known, so none is applied.",
        "unit-assumed": "The file names no unit, so keV is assumed.",
        "own-calibration": "The calibration in the data file is used.",
        "calibrated-twice": "The data are in keV already, and a calibration is applied on top.",
        "calibration-extrapolated": (
            "The amplitudes lie far outside the gamma lines of the calibration."
        ),
        "background-in-kev": (
            "The background is in keV, so the run's calibration is not applied to it."
        ),
        "background-unit": "The background may not be in the run's unit.",
        "past-the-channels": "From `reverse`. The spectrum runs past the last channel.",
        "few-empty-shots": "From `reverse`. Fewer than 100 shots are empty.",
    },
    "A stack's signals": {
        "channel-disagrees": (
            "Without this channel, the others agree with the model. This is an error if the fit "
            "is poor."
        ),
        "signal-error-assumed": "No error of the signals was given, so 10 % is assumed.",
        "signal-not-positive": (
            "A signal of zero or less is left out, since it has no error of its own."
        ),
        "untested-model": "There are as many parameters as channels, so there is no p-value.",
        "shot-left-out": "A shot has no signal, or fewer channels than the model has parameters.",
        "files-left-out": "`watch` cannot read some files.",
        "saturated-channel": "A channel's signal is only a lower limit.",
        "many-hot-pixels": (
            "Over 5 % of a region's pixels were left out as direct hits on the camera."
        ),
        "background-too-bright": "A channel is clearly darker than the background.",
        "region-too-large": "An error. A region is larger than its plate.",
        "region-small": "A region covers less than a quarter of its plate.",
        "few-interactions": "No scintillator has ten interactions, so the intervals are rough.",
        "no-interaction-noise": (
            "The response is from an earlier version, and lacks the noise of a scintillator's "
            "interactions."
        ),
        "will-saturate": "From `plan` and `design`. A channel will be saturated.",
        "will-drown": "From `plan` and `design`. A channel will be lost in the noise.",
        "will-not-bound": "From `plan` and `design`. One shot will not bound a parameter.",
        "signal-not-read": "A cell such as `sat` or `>2000` is not taken as a value.",
        "row-ends-early": (
            "A row has fewer cells than the header, so its last channels are not read."
        ),
        "shot-without-signals": "A row has a name but no number, and is left out.",
        "repeated-names": "Two shots have one name. The second shot `14` is called `14 (2)`.",
        "channel-without-column": "The headings skip a number, so that channel is not read.",
        "channel-order-assumed": (
            "The channels are counted from 0, or plates and crystals are numbered apart."
        ),
    },
    "The response": {
        "grid-too-coarse": "The nodes are too far apart for the fitted spectrum.",
        "grid-too-short": "The last node is too low for the fitted spectrum.",
        "grid-starts-high": "The first node is too high for the fitted spectrum.",
        "empty-nodes": "At some nodes no particle reached the detector.",
        "nodes-missing": "No time was left for some nodes.",
        "noisy-response": "The response's own error is large in the result. Simulate for longer.",
        "poor-table": "The response of a stack knows some signals poorly. Simulate for longer.",
        "heavy-histories": (
            "One history with a large weight rules some bins, so their errors are rough."
        ),
        "precision-not-reached": "The simulation stopped before it reached --precision.",
        "noisy-setup-error": (
            "The effect of an error that the setup states needs a longer simulation."
        ),
        "untabulated-setup-error": (
            "An error that the setup states was not simulated, and is not in the budget."
        ),
        "no-small-deposits": "An imported table lacks the small deposits.",
        "wide-deposit-bins": "An imported table has bins that are too wide.",
        "escaping-electrons-counted": (
            "Electrons that left the target give over a tenth of the counts, and the setup has no"
            " `[magnet]`. Or they give over half of the counts, in spite of a magnet's field."
        ),
        "reflux-not-given": (
            "Over two thirds of the electrons that give the signal leave the target, and no disc "
            'gives `reflux`. Write `reflux = "0 %"` if that is meant.'
        ),
        "not-electrons": (
            "A crystal's response is for other particles, so the fit gives their spectrum."
        ),
        "threshold-below-trusted-range": (
            "The threshold is under 25 keV, where the simulated physics is incomplete."
        ),
        "backward-view": (
            "The detector looks at the target's front, where Geant4 gives too many photons."
        ),
        "coarse-production-cut": "Version 0.1 simulated this response with too coarse a cut.",
        "misread-material": "An earlier version read the name of a material as a formula.",
        "cuts-lose-scatter": (
            "An earlier version simulated this response with `option1`, whose cuts lose scattered"
            " photons."
        ),
        "readout-differs-from-setup": (
            "The threshold or the resolution in the file is not that of its setup."
        ),
    },
    "A design": {
        "rough-design": "The rate is not known to 10 %. The same command simulates for longer.",
        "rate-not-as-wanted": "The rate is over three times above or below --mu.",
    },
    "The setup": {
        "unusual-value": "A value is possible, but is probably not what was meant.",
        "unusual-density": "A density is far from the usual one of its material.",
        "trade-name-as-formula": (
            "A name that looks like a trade name is read as a chemical formula."
        ),
        "no-plate-sensitivity": "The sensitivity of an image plate is not known.",
        "no-readout-length": "The readout length of an image plate is not known.",
        "tube-without-window": "No layer closes the vacuum tube at its end.",
        "narrow-magnet": (
            "A magnet's field is less wide than its gap, so electrons may pass beside it."
        ),
        "sheets-partly-lit": "The source or an aperture lights only a part of a stack's sheets.",
        "gdml-holds-shapes-only": (
            "The GDML file that was written lacks the setup's field or its refluxing."
        ),
        "gdml-regions-dropped": "The model's own regions and cuts are not used.",
        "gdml-daughters-not-scored": (
            "The crystal or a channel holds other volumes, whose deposits do not count."
        ),
        "gdml-overlaps-untested": (
            "A parameterised volume has too many copies for Geant4's test of overlaps."
        ),
        "geant4-warning": "Geant4 warned of something in the model. The text gives Geant4's words.",
    },
    "Reading": {
        "shots-not-listed": "The shot numbers have gaps. If those shots were empty, give --shots.",
        "shot-number-gaps": "From `watch`. The shot numbers have gaps.",
        "repeated-shots": "Some shot numbers occur twice.",
        "steady-column": "The values hardly vary, so they are probably not amplitudes.",
        "not-raw-counts": "A histogram does not seem to hold raw counts.",
        "no-pulse": "The traces show no pulse.",
        "pulses-outside-gate": "The gate that was given holds no pulse.",
        "baseline-from-end": "The traces start with the pulse, so their end is taken as zero.",
        "pulse-timing-moved": "Many large pulses lie outside the gate.",
        "pulse-peaks-scatter": (
            "Many pulses have their peak outside the window of --amplitude height."
        ),
        "gate-differs": "A calibration or a background was read with another gate than the run.",
        "gate-unknown": "Only one of the run and its calibration or background comes from traces.",
        "copied-traces": "A file repeats the traces of an earlier one.",
        "last-trace-cut": "A file ends inside a trace.",
        "last-segment-open": "A TDMS file was not closed, or is cut short.",
        "averaged-traces": "Each trace is the average of several triggers.",
        "stored-text": "A file from an earlier version holds this warning as a text, with no code.",
    },
    "Calibrating": {
        "one-line": "The calibration rests on one gamma line, so its offset is assumed.",
        "offset-from-potassium": "The offset is fixed by the room's K-40.",
        "own-calibration-differs": "A gamma line is far from where the file's own scale puts it.",
        "line-not-found": "A gamma line of the source has no peak.",
        "line-out-of-range": "A gamma line of the source lies outside the spectrum.",
        "line-off-calibration": "A gamma line is far from where the new scale puts it.",
        "stray-peak": "A large peak does not belong to the source.",
    },
    "Watching": {
        "file-skipped": "A file in the folder is not part of the run.",
        "file-unreadable": "A file cannot be read now. It is tried again.",
        "file-changed": "A file changed after it was read.",
        "file-began-anew": "A file was emptied or rotated. Its earlier shots are kept.",
        "bad-lines": "Some rows of the file cannot be read, and are left out.",
        "earlier-shots-missing": (
            "`watch` was started again, and does not find all the shots of its earlier result."
        ),
        "no-fit-yet": "The run cannot be fitted yet.",
        "shots-fixed": "The result is right only once all of --shots have been fired.",
    },
}
