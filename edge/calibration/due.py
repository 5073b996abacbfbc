"""When a device should ask for a calibration."""

from datetime import UTC, datetime, timedelta

AFTER_DEPLOY = "this bundle has not been calibrated since it was deployed"
DRIFTED = "movements no longer look as the model expects"


def is_old(time: str, hours: float) -> bool:
    """A time far in the future is old too: the clock of a device without a battery cannot be trusted."""
    try:
        return abs(datetime.now(UTC) - datetime.fromisoformat(time)) > timedelta(hours=hours)
    except (ValueError, TypeError):
        return True
