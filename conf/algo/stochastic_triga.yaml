_target_: triga_lab.StochasticTriga
schedule: ${schedule}  # of the epoch count
batch: 16
decay: 1.5
delta: null  # 1 / sqrt(s_2 eps_2)
