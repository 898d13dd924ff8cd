name: mrt
bulk_rate: 1.6
third_rate: 1.2
higher_rate: 1.5
