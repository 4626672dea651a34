_target_: triga_lab.Piatr
alpha: 2.0
q: 0.99
c: 1.0
p: ${p}  # it selects x* for 1 < p < q + 1
lam: 1.0
delta: 0.0
_search_:
  p: {low: 1.01, high: 2}
  c: {low: 0.01, high: 100, log: true}
  alpha: {low: 1, high: 30, log: true}
