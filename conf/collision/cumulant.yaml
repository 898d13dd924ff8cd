name: cumulant
bulk_rate: 1.0
third_rate: 1.0
higher_rate: 1.0
