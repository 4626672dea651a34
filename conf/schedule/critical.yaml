# c / k^2. What is null is chosen so that the paper's theorem for p = 2 applies.
_target_: triga_lab.Critical
c: null
shift: null
delta: null
