"""A run: its state, the steppers that advance it, its stopping rules, its metrics and its result."""
