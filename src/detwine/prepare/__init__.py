"""From spectra as read to weighted line depths on a log-wavelength grid."""
