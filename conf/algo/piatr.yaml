_target_: triga_lab.Piatr
alpha: 2.0
q: 0.99
c: 1.0
p: ${p}  # it selects x* for 1 < p < q + 1
lam: 1.0
delta: 0.0
