_target_: triga_lab.Flow.trish
schedule: ${schedule}
delta: 2.0
beta: 1.0
