"""The reference movement: one that the therapist chose, and that the patient can safely repeat alone each day.

A recording labels it `reference`, or `reference: WHAT TO DO`. It is no class of the model.
"""

import numpy as np

from edge.formats.bundle import Bundle
from edge.stream import Array, name_key

REFERENCE = "reference"


def is_reference(name: str) -> bool:
    return name_key(name.partition(":")[0]) == REFERENCE


def words_as_array(name: str) -> Array:
    """A bundle's arrays hold only numbers."""
    return np.frombuffer(name.partition(":")[2].strip().encode(), np.uint8)


def reference_words(bundle: Bundle) -> str | None:
    """What to tell the patient; None if the bundle was trained without a reference movement."""
    if "reference_lengths" not in bundle.arrays:
        return None
    words = bundle.array("reference_words").astype(np.uint8).tobytes().decode(errors="replace")
    return words or "the movement that your therapist chose"
