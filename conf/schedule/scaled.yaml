# c L / k^p, which does not depend on the data's units.
_target_: triga_lab.Scaled
p: ${p}
c: 1.0
