"""The forms in which the model takes up what is not the stars. Each has its part of the model and its refit."""
