# For periodic flows: the eddies near the grid's scale count too.
velocity: { weight: 1.0 }
vorticity: { weight: 0.3 }
spectrum: { weight: 0.03 }
