# For flows with corners: any period-two mode counts, however small.
velocity: { weight: 1.0 }
period_two: { weight: 4.0 }
