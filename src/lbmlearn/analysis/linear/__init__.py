"""An operator in uniform streams: its viscosity, its sound and its stability."""
