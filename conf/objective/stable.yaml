# With penalties on a mode that flips at every step, and on waves that grow in a uniform stream.
velocity: { weight: 1.0 }
period_two: { weight: 3.0 }
growth: { weight: 3.0, speed: 0.1 }
