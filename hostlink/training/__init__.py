"""From labelled recordings to a checked bundle."""
