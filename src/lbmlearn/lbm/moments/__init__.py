"""The moments of a lattice: Hermite and central ones, and the projections onto their groups."""
