"""Tuning: equal trials for each method on one part of the problems, and a comparison on the other."""
