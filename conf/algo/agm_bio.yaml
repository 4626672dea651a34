_target_: triga_lab.AgmBio
gamma: 1.0
min_value: null  # null runs FISTA beside it
