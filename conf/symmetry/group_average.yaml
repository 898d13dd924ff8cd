name: group_average
