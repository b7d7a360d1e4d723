"""Ways to solve the linear problem for the stars' spectra."""
