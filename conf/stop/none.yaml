# Only tol and max_iter end a run.
{}
