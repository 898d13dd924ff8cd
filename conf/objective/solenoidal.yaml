# For references of the spectral solver, which hold no sound.
solenoidal: { weight: 1.0 }
