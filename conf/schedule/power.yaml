# The paper's c / k^p.
_target_: triga_lab.Power
p: ${p}
c: 1.0
