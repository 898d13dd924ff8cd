# The flows that test an operator. Set one to null to skip it.
# Without a speed or a Reynolds number, a flow is slowed as far as the training range demands.
# A closure is judged against a grid `refine` times finer: by default 4, and 1 for taylor_green.
rollouts:
  figures: true
  linear: true # the linear analysis, which also gives the card its limits
  driven: true # for a closure: the gallery of driven flows, which gives the card its kinds of flow
  flows:
    taylor_green: { size: 32, reynolds: null, speed: null, steps: 1000 } # speed 0.01 at most
    cavity: { size: null, reynolds: null, speed: null, steps: 4000, refine: 1 } # 32^2 or 12^3; 0.026 at most
