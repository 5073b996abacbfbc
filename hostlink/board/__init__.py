"""A virtual acquisition board on a pseudo-terminal."""
