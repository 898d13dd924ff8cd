name: synthetic
size: ${oc.select:recipe.pairs,null}
validation_size: 2000
test_size: 10000
u_max: 0.03
rho_min: 0.95
rho_max: 1.05
sigma_min: 1.0e-15
sigma_max: 5.0e-4
sampling: uniform # or log_uniform
