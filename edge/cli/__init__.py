"""The `edge` program, and what its commands share."""
