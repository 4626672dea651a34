# Least squares with a Gaussian m x n matrix.
_target_: triga_lab.LeastSquares
data: gaussian
b: ${b}
lipschitz: ${lipschitz}
intercept: ${intercept}
