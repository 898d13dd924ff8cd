"""What an operator learned, in moments, rates and equilibria."""
