_target_: triga_lab.Ipath
schedule: ${schedule}
beta: null   # sqrt(s)
delta: null  # TRIGA's
