"""A run: its setting, its identity, and carrying it out. Nothing here knows Hydra."""
