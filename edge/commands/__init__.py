"""One module for each device command: a one-line docstring, `add_arguments(parser)` and `run(args)`."""
