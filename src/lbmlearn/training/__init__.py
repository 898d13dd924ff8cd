"""Training in Lightning: the module, its optimisers, its callbacks and its tracking."""
