"""Run and track one experiment or a sweep: `python -m triga_lab.run --help`."""

from triga_lab.cli.run import main
from triga_lab.reporting.summary import summarise

if __name__ == "__main__":
    main(summarise)
