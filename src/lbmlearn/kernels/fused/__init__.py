"""The fused training step: an MLP's forward pass, backward pass and Adam, in Numba."""
