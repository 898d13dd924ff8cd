"""The measurements behind the figures in results/. Run them from the root of the checkout."""
