"""Run and track one experiment or a sweep: `python -m triga_lab.run --help`."""

from triga_lab.reporting.summary import summarise
from triga_lab.sweeps.launch import main

if __name__ == "__main__":
    main(summarise)
