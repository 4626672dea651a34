# l1 |x|_1 + l2 |x|^2 / 2
_target_: triga_lab.ElasticNet
l1: 1.0
l2: 1.0
