"""`select`, `min_norm` and `regularise`, which need no tuning, and x* for the runs of other methods."""
