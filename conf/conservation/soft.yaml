name: soft
loss: appendix_b # or section_3
alpha: 1.0 # the weight of the velocity error
alpha_mass: 1.0 # the weight of the density error, in section_3 only
