"""Whole jobs, from a run to its output folder."""
