"""Tasks turn good windows into decisions. A recipe's `task` names the module here that runs it."""

from importlib import import_module

from edge.errors import EdgeError
from edge.formats.bundle import Bundle
from edge.tasks.base import Task

_TASKS = {"classifier": "edge.tasks.classifier:Classifier"}


def make_task(bundle: Bundle) -> Task:
    kind = bundle.manifest.recipe.task
    if kind not in _TASKS:
        raise EdgeError(f"this release cannot run a {kind!r} task on a live signal. Upgrade rehab-edge.")
    module, name = _TASKS[kind].split(":")
    return getattr(import_module(module), name)(bundle)
