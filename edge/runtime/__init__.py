"""The loop that joins a source, its tasks and the outputs."""
