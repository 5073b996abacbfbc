"""The exceptions that users are meant to see."""


class EdgeError(Exception):
    """Bad input or a failed device. The message names the cause and the remedy."""


class ModelError(EdgeError):
    """The fault is the bundle's own, which counts against one on trial."""
