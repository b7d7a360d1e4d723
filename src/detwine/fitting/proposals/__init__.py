"""Other hypotheses that are worth a trial. A proposal is cheap and may be wrong: only the score accepts one."""
