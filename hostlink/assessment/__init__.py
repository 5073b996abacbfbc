"""Learns clinical scores from a scored cohort, and says whether what was learnt holds for a new person."""
