"""Optimisers and schedules. None of them knows a LightningModule."""
