_target_: triga_lab.LeastSquares
data: ${data}
b: ${b}
lipschitz: ${lipschitz}
intercept: ${intercept}
