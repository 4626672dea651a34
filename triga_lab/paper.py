"""Reproduce the paper's figures and check its claims: `python -m triga_lab.paper --help`."""

from triga_lab.reproduction.command import main

if __name__ == "__main__":
    main()
