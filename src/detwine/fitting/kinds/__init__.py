"""The kinds of light beside the stars, a file for each. The model knows only forms; kinds give them names."""
