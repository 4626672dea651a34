"""Run and track one experiment or a sweep: `python -m triga_lab.run --help`."""

from triga_lab.experiments.launch import main

if __name__ == "__main__":
    main()
