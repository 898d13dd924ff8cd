"""The command line: one small Hydra app for each command."""
