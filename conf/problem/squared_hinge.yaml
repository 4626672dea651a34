_target_: triga_lab.SquaredHinge
data: ${data}
lipschitz: ${lipschitz}
intercept: ${intercept}
