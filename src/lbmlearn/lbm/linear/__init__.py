"""Von Neumann analysis: what one step does to a small wave in a uniform stream."""
