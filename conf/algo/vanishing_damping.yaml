_target_: triga_lab.Flow.vanishing_damping
schedule: ${schedule}
alpha: 3.0
q: 1.0
beta: 0.0
