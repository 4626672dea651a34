# Stop when the updates have taken so long.
time_limit:
  _target_: triga_lab.TimeLimit
seconds: ???
