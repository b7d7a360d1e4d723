"""Search, optimisation and errors of the orbit, velocities and light."""
