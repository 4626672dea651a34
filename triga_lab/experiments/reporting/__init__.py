"""`python -m triga_lab.report`."""
