"""The driver: it owns the budget, the clock and the trace, and hands blocks of updates to the loop."""
