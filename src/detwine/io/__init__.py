"""Files in and out: the only layer that knows a format."""
