"""The host's commands, laid out as in edge.commands. They join `edge` through an entry point."""
