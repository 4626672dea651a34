_target_: triga_lab.Ipatre
alpha: 4.0
c: 1.0
_search_:
  alpha: {low: 1, high: 30, log: true}
  c: {low: 0.01, high: 100, log: true}
