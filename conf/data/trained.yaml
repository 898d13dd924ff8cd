# For `evaluate`: synthetic pairs like those of the operator's training. null keeps its value.
name: trained
test_size: null
u_max: null
sigma_max: null
