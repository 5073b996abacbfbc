"""The tests' writers of vendors' formats, which make the seeds."""

import sys
from importlib import import_module
from types import ModuleType

from fuzz import ROOT


def from_tests(name: str) -> ModuleType:
    if (folder := str(ROOT / "tests")) not in sys.path:
        sys.path.append(folder)
    return import_module(name)
