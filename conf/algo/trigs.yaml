_target_: triga_lab.Flow.trigs
schedule: ${schedule}
delta: 2.0
