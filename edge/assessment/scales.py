"""The clinical scales that a model can be trained for."""

from typing import NamedTuple

ASHWORTH_ONE_PLUS = 1.4


class Scale(NamedTuple):
    title: str
    top: float  # every scale starts at 0
    ashworth: bool = False


SCALES = {
    "fma_se": Scale("Fugl-Meyer shoulder/elbow", 42),
    "fma_wh": Scale("Fugl-Meyer wrist/hand", 24),
    "mas_elbow": Scale("Ashworth elbow", 4, ashworth=True),
    "mas_wrist": Scale("Ashworth wrist", 4, ashworth=True),
    "mas_finger": Scale("Ashworth fingers", 4, ashworth=True),
}
