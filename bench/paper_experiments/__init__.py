"""One module per experiment, each with run() -> Outcome."""
