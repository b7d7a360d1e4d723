"""The systems of an independent simulator, and what a fit of each must achieve."""
