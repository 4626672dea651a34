_target_: triga_lab.Lbfgs
memory: 10
_search_:
  memory: {low: 2, high: 50, log: true, integer: true}
