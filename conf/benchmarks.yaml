# The flows that test an operator. Set one to null to skip it.
rollouts:
  figures: true
  flows:
    taylor_green: { size: 32, reynolds: null, speed: 0.01, steps: 1000 }
    cavity: { size: 32, reynolds: null, speed: 0.026, steps: 4000 } # Re = 5 at tau = 1
