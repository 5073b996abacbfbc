"""Tasks turn good windows into decisions. A recipe's `task` names the module here whose `TASK` runs it."""

from edge.discovery import find_module
from edge.errors import EdgeError
from edge.formats.bundle import Bundle
from edge.tasks.base import Task


def make_task(bundle: Bundle) -> Task:
    kind = bundle.manifest.recipe.task
    if not bundle.manifest.recipe.runs_live:
        raise EdgeError(f"the {bundle.name} bundle does not run on a live signal. Use it with `edge assess`.")
    if (module := find_module(__name__, kind, "TASK")) is None:
        raise EdgeError(f"this release cannot run a {kind!r} task on a live signal. Upgrade rehab-edge.")
    return module.TASK(bundle)
