"""Tune methods on some problems, and compare them on the others: `python -m triga_lab.tune --help`."""

from triga_lab.tuning.command import main

if __name__ == "__main__":
    main()
