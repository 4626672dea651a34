_target_: triga_lab.Flow.fixed_damping
schedule: ${schedule}
gamma: 1.0
