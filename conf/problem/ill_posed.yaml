# @package _global_
# A standard test problem with a known truth. docs/noisy.md describes them.
data: shaw    # or phillips, baart, foxgood, gravity, heat, deriv2, blur, tomography
n: null       # 200 unknowns, or an image with a side of 64
noise: 0.01
tol: 0        # a small gradient says nothing here, and would end a run before its rule does
sigma: null   # of blur, in pixels: 2
angles: null  # of tomography: n

problem:
  _target_: triga_lab.datasets.ill_posed
  data: ${data}
  n: ${n}
  sigma: ${sigma}
  angles: ${angles}
  lipschitz: ${lipschitz}
