"""All that knows Hydra's own names: composing configs, overrides, and sweeps."""
