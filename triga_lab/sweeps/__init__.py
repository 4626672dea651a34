"""From a config to jobs to workers. The only code that knows Hydra."""
