"""Keplerian orbits, their coordinates and masses, and fits to velocities. Nothing here knows a spectrum."""
