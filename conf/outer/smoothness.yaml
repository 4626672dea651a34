# |Dx|^2 / 2
_target_: triga_lab.Seminorm
order: null  # of the differences that D takes; null is 1
D: null      # in their place: a file, a list of rows, or a list that is its diagonal
