_target_: triga_lab.BiSg
alpha: 0.95
c: null  # min(1, 1/L of the outer objective)
_search_:
  alpha: {low: 0.5, high: 1}
