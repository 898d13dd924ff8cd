name: central_mrt_smagorinsky
constant: 0.1
bulk_rate: 1.0
third_rate: 1.0
higher_rate: 1.0
