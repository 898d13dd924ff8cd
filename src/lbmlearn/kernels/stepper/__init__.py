"""The compiled twin of `lbm.solver.TorchStepper`."""
