"""From a fit to its result."""
