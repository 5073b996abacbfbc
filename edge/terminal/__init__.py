"""Words, keys and progress on a terminal: what the screens, the runtime and the trainers all use."""
