"""Turning a run's traces into shots as they come. Only the first are held, to find the gate."""

from dataclasses import replace

import numpy as np

from bremsfit.arrays import Flags, Floats
from bremsfit.errors import InputError
from bremsfit.measurement.choices import Choices, same_channel
from bremsfit.measurement.data import Shots
from bremsfit.measurement.pulses import clipping
from bremsfit.measurement.pulses.gating import Gating, choose_gate, pulse_of
from bremsfit.measurement.pulses.mean_pulse import noise_of
from bremsfit.measurement.pulses.traces import OUT_OF_RANGE, Traces, Unusable
from bremsfit.notices import Notice

_LESSON_TRACES, _LESSON_SAMPLES, _ENOUGH_PULSES = 1000, 2**22, 10
# An oscilloscope's records differ by a sample or two, in length and in their start.
_SLACK = 2


class Integrator:
    """Give it each file with `admit` and its blocks with `add`; then `settle` and `take`.

    The result does not depend on how the traces are divided into files and blocks.
    """

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._like: Traces | None = None
        self._gating: Gating | None = None
        self._held: list[tuple[Floats, Flags]] = []
        self._held_count = self._needed = self._unlearnt = self._total = 0
        self._done: list[Floats] = []  # Rows of amplitude, extreme level and whether clipped.
        self._lasers: list[Floats] = []
        self._rails: set[float] = set()
        self._warned: dict[str, tuple[Notice, ...]] = {}  # By file.
        self._noise = self._swing = 0.0
        self._large = self._astray = self._short = 0

    def wants(self, traces: Traces) -> bool:
        """Whether a file is of the chosen channel, or tells none."""
        wanted = self._choices.channel
        return wanted is None or not traces.channel or same_channel(traces.channel, wanted)

    def admit(self, traces: Traces) -> None:
        """Refuse a file that is not like the run's first."""
        like = self._like = self._like or traces
        if like.channel and traces.channel and not same_channel(like.channel, traces.channel):
            raise Unusable(
                f"{traces.source}: it is of channel {traces.channel}, and {like.source} of "
                f"{like.channel}; choose one with --channel"
            )
        if abs(traces.samples - like.samples) > _SLACK:
            raise InputError(
                f"{traces.source}: its traces have {traces.samples} samples, and those of "
                f"{like.source} {like.samples}; it is cut short or of another run: move it away"
            )
        step = like.step or 1
        moved = (_SLACK + 1) * step < abs(traces.start - like.start) < 0.99 * step * like.samples
        if moved or abs(traces.step - like.step) > 2e-3 * like.step or traces.unit != like.unit:
            raise InputError(
                f"{traces.source}: its time base or unit differs from that of {like.source}, so "
                "they are not one run; read them separately"
            )
        if self._warned.pop(traces.source, ()) or traces.warnings:
            self._warned[traces.source] = traces.warnings

    def add(self, block: Floats, traces: Traces, first: int = 0) -> None:
        """Take a block of a file that was admitted, from its trace `first` on."""
        assert self._like
        samples, (low, high) = self._like.samples, traces.rails
        block = np.pad(block[:, :samples], ((0, 0), (0, max(samples - block.shape[1], 0))), "edge")
        block, marked = clipping.filled(block)
        beyond = (block <= low) | (block >= high)
        beyond |= False if marked is None else ~(abs(marked) < OUT_OF_RANGE)
        if traces.laser_energy is not None:
            self._lasers.append(traces.laser_energy[first : first + len(block)])
        self._needed = self._needed or min(_LESSON_TRACES, max(_LESSON_SAMPLES // samples, 4))
        while len(block) and not self._gating:
            room = self._needed - self._held_count
            self._held.append((block[:room], beyond[:room]))
            self._held_count += len(block[:room])
            block, beyond = block[room:], beyond[room:]
            if self._held_count == self._needed:
                self.settle(_ENOUGH_PULSES, full=True)
        if len(block):
            self._integrate(block, beyond)

    @property
    def started(self) -> bool:
        """Whether a file has been admitted."""
        return self._like is not None

    @property
    def waiting(self) -> int:
        """The traces that are held until the gate is known."""
        return self._held_count

    def settle(self, pulses: int = 0, *, full: bool = False) -> None:
        """Fix the gate now, if the traces so far have that many pulses."""
        if self._gating or not self._held or not self._like:
            return
        traces, beyond = (np.concatenate(part) for part in zip(*self._held, strict=True))
        self._held = [(traces, beyond)]
        pulse = pulse_of(traces, self._choices)
        if (seen := pulse.holders.sum() if pulse else 0) < pulses:
            if not full:
                return
            if 2 * traces.size <= _LESSON_SAMPLES:
                self._needed *= 2
                return
            if seen < min(3, len(traces) / 100) and not self._choices.gate:
                # The shutter is still closed.
                self._done.append(np.tile([0, -np.inf, 0], (len(traces), 1)))
                self._unlearnt += len(traces)
                self._held, self._held_count = [], 0
                return
        self._gating = choose_gate(traces, pulse, self._like, self._choices)
        self._noise = noise_of(traces)
        # A swing is large if neither noise nor the pick-up that most shots have can give it.
        windows = self._gating.windows
        early = windows.sign * (traces[:, : windows.gate[0] + 1] - windows.zeros(traces)[:, None])
        usual = 2 * float(np.median(early.max(axis=1)))
        self._swing = max(30 * self._noise, usual, 0.5 * pulse.shape.max() if pulse else 0)
        self._held, self._held_count = [], 0
        self._integrate(traces, beyond)

    def _integrate(self, traces: Floats, beyond: Flags) -> None:
        assert self._gating
        windows, pulse = self._gating.windows, self._gating.pulse
        start, end = windows.gate
        if pulse:
            start, end = min(start, pulse.gate[0]), max(end, pulse.fall)
        pulses = windows.sign * traces[:, start:end]
        extremes = pulses.max(axis=1)
        zeros = windows.sign * windows.zeros(traces)
        high = extremes - zeros > 0.2 * np.max(extremes - zeros)
        self._rails |= set(extremes[high][clipping.flat_topped(pulses[high], self._noise)].tolist())
        amplitudes = windows(traces)
        self._done.append(np.column_stack([amplitudes, extremes, beyond[:, start:end].any(axis=1)]))
        # How often the largest swing of a trace is not where the gate expects it.
        heights = (traces.max(axis=1) if windows.sign > 0 else -traces.min(axis=1)) - zeros
        large = heights > self._swing
        self._large += int(large.sum())
        self._astray += int(np.sum(large & (extremes - zeros < 0.5 * heights)))
        if self._gating.gate.amplitude == "height":
            lost = extremes - zeros - amplitudes - windows.pedestal
            self._short += int(np.sum(large & (lost > 0.1 * heights + 3 * self._noise)))

    def take(self) -> Shots | None:
        """Return the shots since the last call, if the gate is known and there are any."""
        if not self._done or not self._gating or not self._like:
            return None
        (amplitudes, extremes, beyond), self._done = np.concatenate(self._done).T, []
        if (level := self._choices.clip) is not None:
            clipped = extremes >= self._gating.windows.sign * level
        else:
            self._rails |= {clipping.shared_extreme(extremes)} - {None}  # type: ignore[arg-type]
            clipped = np.isin(extremes, list(self._rails)) | (beyond > 0)
        lasers, self._lasers = np.concatenate([np.zeros(0), *self._lasers]), []
        self._total += len(amplitudes)
        return Shots(
            amplitudes.copy(),
            "channel",
            clipped,
            lasers if len(lasers) == len(amplitudes) else None,
            self._like.self_triggered,
            self._like.source,
            gate=self._gating.gate,
        )

    def finish(self, source: str) -> Shots:
        """Return all the shots, with what there is to say of them."""
        self.settle()
        if (shots := self.take()) is None:
            cause = "no pulse shows in any trace" if self._done else "it holds no trace"
            raise InputError(f"{source}: {cause}; check the channel, or give --gate")
        assert shots.saturated is not None
        clipped = int(shots.saturated.sum())
        notes = self.notes + [f"{clipped} traces are clipped, and count as saturated"] * (
            clipped > 0
        )
        warnings = tuple(notice.about(source) for notice in self.warnings)
        return replace(shots, source=source, notes=tuple(notes), warnings=warnings)

    @property
    def notes(self) -> list[str]:
        """What was understood."""
        assert self._like and self._gating
        like, gate = self._like, self._gating.gate
        pace = f", {like.step:.5g} ns apart" * bool(like.step)
        found = [
            f"{like.format}{f', channel {like.channel}' * bool(like.channel)}: one waveform per "
            f"shot, of {like.samples} samples{pace}",
            *like.notes,
            f"the amplitude is {gate}",
            f"the baseline is each trace's mean from {gate.baseline[0]:.6g} to "
            f"{gate.baseline[1]:.6g}{', with its slope' * bool(self._gating.windows.tilt)}",
        ]
        if gate.pedestal:
            found.append(
                f"a pedestal of {gate.pedestal:.4g}, which is the amplitude of an empty shot, is "
                "subtracted"
            )
        if self._unlearnt:
            found.append(f"the first {self._unlearnt} traces show no pulse, and are taken as 0")
        return found

    @property
    def warnings(self) -> list[Notice]:
        """What may make the amplitudes wrong."""
        found = list({each.code: each for own in self._warned.values() for each in own}.values())
        found += self._gating.warnings if self._gating else ()
        if self._astray > 0.1 * self._large + 2 * (self._total > 20):
            finding = f"{self._astray} of {self._large} large pulses lie outside the gate"
            remedy = (
                "the timing may have moved: look at `bremsfit read --plot`, and give a wider --gate"
            )
            found.append(Notice("pulse-timing-moved", finding, remedy))
        if self._short > 0.1 * self._large + 2:
            finding = "the pulses do not all peak at one time, so their heights come out low"
            found.append(Notice("pulse-peaks-scatter", finding, "use --amplitude charge"))
        return found
