"""Leading a patient: through a plan of exercises, or through a recording."""
