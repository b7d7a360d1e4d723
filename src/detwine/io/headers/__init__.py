"""What a spectrum's header says of its time, target, site and frame."""
