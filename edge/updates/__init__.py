"""Taking in signed orders: checks, a try-out in a child process, and USB sticks."""
