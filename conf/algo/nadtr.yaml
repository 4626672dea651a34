_target_: triga_lab.Nadtr
schedule: ${schedule}
a: 1.0
q: 0.99
