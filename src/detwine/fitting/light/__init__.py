"""Finding and fitting the light that is not the stars'."""
