# |x - anchor|^2 / 2
_target_: triga_lab.Distance
anchor: zeros  # or a file, a list, a number, gaussian
