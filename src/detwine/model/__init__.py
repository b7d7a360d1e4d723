"""The terms of the light, and the linear problem that they make."""
