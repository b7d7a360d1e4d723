"""What is chosen from the data at a good orbit, and then held while the orbit moves."""
