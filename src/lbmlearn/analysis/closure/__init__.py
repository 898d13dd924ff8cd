"""How well an operator on a coarse grid follows a fine run, beside the classical ones."""
