# The paper's Problem 1, in 2n dimensions.
_target_: triga_lab.Quadratic
n: ${n}
lipschitz: ${lipschitz}
