"""The compiled twin of `lbm.stepper.TorchStepper`."""
