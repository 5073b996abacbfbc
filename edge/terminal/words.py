"""A step in plain words, for both screens."""

from edge.dsp.quality import Signal
from edge.tasks.base import Step

ADVICE = {
    Signal.LEAD_OFF: "an electrode is off; press it back on",
    Signal.NAN: "samples are missing from the signal",
    Signal.SATURATED: "the signal is clipping; check the electrode and the gain",
    Signal.FLAT: "no signal; check the electrode and its cable",
    Signal.MAINS: "mains hum; check the contact, and move away from chargers",
    Signal.OVERLOAD: "far louder than any muscle; check the electrode, its cable and the gain",
    Signal.GAP: "samples were lost; check the link",
    Signal.STALE: "samples arrive late; check the link",
    Signal.SILENT: "the board is silent; check its cable and battery",
}


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def describe(step: Step) -> str:
    if step.signal is not Signal.OK:
        where = f" ({', '.join(step.faulty)})" if step.faulty else ""
        return f"{step.signal.upper()}{where}: {ADVICE[step.signal]}"
    if step.decision:
        return " + ".join((step.decision, *step.also))
    return "unsure" if step.doubtful else "nothing to act on"
