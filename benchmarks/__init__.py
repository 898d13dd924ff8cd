"""The measurements behind the figures in docs/. Run them from the root of the checkout."""
