"""Which terms the model has and how strong their priors are, and the driver of a fit."""
