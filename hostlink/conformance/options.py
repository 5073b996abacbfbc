"""What a board may offer. Each docstring is the rule as it is reported."""

import struct
from zlib import crc32

from edge.dsp.filters import IntegerFilter, Sections
from edge.protocol import AskCues, Buzz, CueState, FilterState, Frame, Light, SetFilter, Stop
from edge.protocol.frames import MAX_CUE_MS
from hostlink.conformance.probe import NotOffered, Probe, require

# A 50 Hz notch and a high-pass at 2 kHz: poles this near the unit circle show any slip in rounding.
_SECTIONS = (
    (267734527, -528876541, 267734527, -528876541, 267033598),
    (256355686, -512711372, 256355686, -516867168, 249275261),
)


def filter_check(sections: Sections) -> int:
    output = IntegerFilter(sections).process(7919 * n**3 % 2**24 - 2**23 for n in range(64))
    return crc32(struct.pack("<64i", *output))


def _cues_after(probe: Probe, *frames: Frame) -> CueState:
    if not (answers := probe.ask(CueState, *frames, AskCues())):
        raise NotOffered
    return answers[0]


def cues_end(probe: Probe) -> None:
    """Cues show, and end at zeros, at Stop and after 2 s"""
    _cues_after(probe)
    endless = (Light(0, 0, 40, 60_000), Buzz(100, 200, 60_000, 0))
    require(_cues_after(probe, *endless) == CueState(0, 0, 40, 100), "it does not show what it was sent")
    require(_cues_after(probe, Light(), Buzz()) == CueState(), "zeros did not end the cues")
    require(_cues_after(probe, *endless, Stop()) == CueState(), "Stop did not end the cues")
    probe.exchange(*endless)
    probe.attend(MAX_CUE_MS / 1000 + 0.1)
    require(_cues_after(probe) == CueState(), f"a cue outlasted {MAX_CUE_MS} ms")


def filters_exactly(probe: Probe) -> None:
    """Its filter is bit-exact, and refuses coefficients that could overflow"""
    if not (answers := probe.ask(FilterState, SetFilter(_SECTIONS))):
        raise NotOffered
    require(answers == [FilterState(len(_SECTIONS), filter_check(_SECTIONS))], "its output differs")
    refused = probe.ask(FilterState, SetFilter(((2**30,) * 5,)))
    require([answer.sections for answer in refused] == [0], "it took coefficients whose magnitudes sum to 20")


CHECKS = (cues_end, filters_exactly)
