"""The options of the `optimizer` group: how a module's loss becomes updates of the weights."""
