# For turbulence that the grid does not hold: its path counts at first, and its spectrum throughout.
solenoidal: { weight: 1.0, within: 80 }
spectrum: { weight: 1.0 }
