_target_: triga_lab.Logistic
data: ${data}
lipschitz: ${lipschitz}
intercept: ${intercept}
