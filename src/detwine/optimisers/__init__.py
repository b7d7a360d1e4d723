"""The simplex and Gauss-Newton, and what they remember. They know only an objective."""
