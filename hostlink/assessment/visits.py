"""Which visit came first, as far as their names say."""

import re
from collections.abc import Sequence

_STAGES = (
    r"pre(test|op|treatment|training|intervention)?|before|base(line)?|admission",
    r"mid\w*",
    r"post(test|op|treatment|training|intervention)?|after|discharge|final",
    r"follow(up)?",
)
_BETWEEN = 1


def stage(name: str) -> int:
    words = re.findall(r"[^\W\d_]+", name.casefold())
    found = [at for at, form in enumerate(_STAGES) if any(re.fullmatch(form, word) for word in words)]
    return max(found, default=_BETWEEN)


def visit_order(names: Sequence[str]) -> list[int]:
    """Indices, by stage and then by number. `6 weeks` and `3 months`, or 01/02/2025, keep the order given."""
    order = []
    for each in range(len(_STAGES)):
        group = [at for at, name in enumerate(names) if stage(name) == each]
        numbers = {at: [int(run) for run in re.findall(r"[0-9]{1,9}", names[at])] for at in group}
        alike = len({re.sub(r"[\W\d_]+|s\b", "", names[at].casefold()) for at in group}) == 1
        if alike and all(len(found) < 2 or found[0] > 1900 for found in numbers.values()):
            group.sort(key=numbers.__getitem__)
        order += group
    return order
