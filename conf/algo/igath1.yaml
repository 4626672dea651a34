_target_: triga_lab.Igath1
schedule: ${schedule}
beta: null   # sqrt(s)
delta: null  # TRIGA's
