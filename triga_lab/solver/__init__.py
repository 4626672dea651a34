"""`solve`, `solve_many`, `integrate` and `minimize_triga`: they check arguments and start the engine."""
