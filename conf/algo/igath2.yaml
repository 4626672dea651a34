_target_: triga_lab.Igath2
schedule: ${schedule}
beta: null   # sqrt(s)
delta: null  # TRIGA's
