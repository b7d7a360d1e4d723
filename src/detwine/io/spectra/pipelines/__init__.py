"""Products whose layout or conventions only their pipeline explains."""
