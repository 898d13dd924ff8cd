"""Training data: pairs of pre- and post-collision populations, and where they come from."""
