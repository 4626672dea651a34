_target_: triga_lab.StochasticTriga
schedule: ${schedule}  # of the epoch count
batch: 16
decay: 1.5
delta: null  # 1 / sqrt(s_2 eps_2)
_search_:
  p: {low: 0.5, high: 2}
  schedule.c: {low: 0.01, high: 10, log: true}
  decay: {low: 0.5, high: 2}
