"""How far a result can be trusted: covariance, resampling, scans and warnings."""
