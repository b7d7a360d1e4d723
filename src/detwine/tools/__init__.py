"""Simulation, cross-correlation, planning and work on separated spectra."""
