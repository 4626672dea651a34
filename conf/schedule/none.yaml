# No Tikhonov term, for sgd and saga.
{}
