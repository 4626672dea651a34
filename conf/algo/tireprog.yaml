_target_: triga_lab.Tireprog
schedule: ${schedule}
a: 1.0
q: 0.99
