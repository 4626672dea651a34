"""`min_norm`: the minimiser of least norm, without tuning."""
