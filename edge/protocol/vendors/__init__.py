"""What other makers' boards send, as runs of consecutive samples. No I/O."""
