# As data=mixture. A smooth field that breaks down, and a rough one, each until half its energy is
# gone. The energy has a weight because the velocity's error alone favours too much damping.
name: mixture
grid: 24
refine: 4
stride: 1
energy: 2.0
stable_speed: 0.115
growth: 200.0
cache: outputs/cache
train:
  smooth: { name: decaying_turbulence, tau: 0.502, speed: 0.1, peak: 1.5 }
  rough:
    { name: decaying_turbulence, tau: 0.5012, speed: 0.08, peak: 2.0, slope: 3.0, steps: 300, weight: 0.5 }
validation:
  smooth: { name: decaying_turbulence, tau: 0.502, speed: 0.1, peak: 1.5 }
test:
  smooth: { name: decaying_turbulence, tau: 0.502, speed: 0.1, peak: 1.5 }
