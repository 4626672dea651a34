"""`python -m triga_lab.paper`."""
