"""From vendors' muscle names to those of our montages."""

import re
from collections import Counter
from collections.abc import Sequence

from edge.stream import name_key
from hostlink.importers.units import split_unit

# A name must match as a whole, in any order of its words: "biceps femoris" is no biceps. `*` marks an
# abbreviation, whose word may go on; `?` marks a word that may be absent.
_ALIASES = {
    "trapezius": ("trap* ?up*|sup*|desc*|pars", "ut", "uppertrap*"),
    "trapezius_middle": ("trap* mid*|med*|trans*",),
    "trapezius_lower": ("trap* low*|inf*|asc*",),
    "lumbar_erector": ("lumb* es|erec* ?spin*", "les"),
    "thoracic_erector": ("thor* es|erec* ?spin*", "tes"),
    "external_oblique": ("ext* obl* ?abd*", "eo", "oe", "oea"),
    "rectus_abdominis": ("rect* ab|abd*", "ra"),
    "deltoid_anterior": ("delt* ant*|front|clav*", "ad", "da"),
    "deltoid_middle": ("delt* mid*|med*|lat*|acrom*", "md"),
    "deltoid_posterior": ("delt* post*|rear", "pd"),
    "pectoralis_major": ("pec|pecs|pect* ?maj*", "pm"),
    "biceps": ("bic|bicep* ?br|brac* ?long|short ?head", "bb"),
    "triceps": ("tri|tric* ?br|brac* ?lat*|long|med* ?head", "tb"),
    "brachioradialis": ("brachior*", "brachio rad*", "brd"),
    "flexor_digitorum": ("finger* flex*", "flex* dig* ?sup*|prof*", "fd", "fds", "fdp"),
    "extensor_digitorum": ("finger* ext*", "ext* dig* ?com*", "ed", "edc"),
    "abductor_pollicis_brevis": ("abd* pol* ?br|brev*", "apb"),
}
_PAIRED = ("lumbar_erector", "thoracic_erector", "external_oblique", "rectus_abdominis")
SIDES = dict.fromkeys(("l", "lt", "left"), "left") | dict.fromkeys(("r", "rt", "right"), "right")
_JOINED_SIDES = {f"{side}{short}": [side, short] for side in "lr" for short in ("ra", "eo", "oea", "les", "tes", "ut")}
_FILLER = {"emg", "semg", "im", "sensor", "avanti", "trigno", "ch", "channel", "raw", "m", "muscle", "hz", "voltage"}
_ANY_MUSCLE = re.compile(
    r"(bicep|tricep|delt(?!a)|trap|pect|brachi|flexor|extensor|abduct|adduct|pronat|supinat|erector|obliq|rectus"
    r"|latiss|infrasp|suprasp|serrat|teres|tib|gastro|soleus|vast|glut|semit|perone|masset|multif|thenar)\w*"
    r"|[fe]c[ru]|fdi"
)


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name).casefold())


def recognise(name: str) -> tuple[str, str | None] | None:
    """The muscle, and the side if one is named."""
    bare = split_unit(name)[0].partition("->")[0]
    words = [part for word in words_of(bare) for part in _JOINED_SIDES.get(word, [word]) if word not in _FILLER]
    sides = {SIDES[word] for word in words if word in SIDES}
    words = [word for word in words if word not in SIDES and word != "s"]
    muscle = next((key for key, aliases in _ALIASES.items() if any(_fits(words, each) for each in aliases)), None)
    return (muscle, next(iter(sides), None)) if muscle and len(sides) < 2 else None


def names_a_muscle(name: str) -> bool:
    return bool(recognise(name)) or any(_ANY_MUSCLE.fullmatch(word) for word in words_of(name))


def montage_names(names: Sequence[str], side: str | None, wanted: Sequence[str]) -> list[str]:
    """Our name for each channel, or else its own. A name that is `wanted` as it stands is kept."""
    keys = {name_key(name) for name in wanted}
    own = [split_unit(name)[0] for name in names]
    found = [recognise(name) for name in names]
    on_both_sides = {each[0] for each in found if each and {(each[0], "left"), (each[0], "right")} <= set(found)}
    ours = []
    for name, bare, each in zip(names, own, found, strict=True):
        if kept := [form for form in (name, bare) if name_key(form) in keys]:
            ours.append(kept[0])
        elif each is None:
            ours.append(bare)
        else:
            muscle, at = each
            needs_side = at != side if side else muscle in on_both_sides
            sided = at and (muscle in _PAIRED or needs_side or f"{muscle}_{at}" in keys)
            ours.append(f"{muscle}_{at}" if sided else muscle)
    # Of two claims to one muscle, neither is believed.
    for fallback in (own, names):
        counts = Counter(map(name_key, ours))
        ours = [name if counts[name_key(name)] == 1 else other for name, other in zip(ours, fallback, strict=True)]
    return ours


def _fits(words: list[str], alias: str) -> bool:
    left = list(words)
    for part in alias.split():
        form = part.lstrip("?").replace("*", r"\w*")
        if word := next((word for word in left if re.fullmatch(form, word)), None):
            left.remove(word)
        elif not part.startswith("?"):
            return False
    return not left
