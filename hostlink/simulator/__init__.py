"""A simulated patient. Its signal proves plumbing, never accuracy."""
