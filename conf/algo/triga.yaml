_target_: triga_lab.Triga
schedule: ${schedule}
delta: null  # the paper's 2^(p/2) / sqrt(s c)
