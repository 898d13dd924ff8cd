"""The lattice Boltzmann method in torch: float64, differentiable, in any dimension."""
