"""Orbits, the shift operator and the linear problem that they define."""
