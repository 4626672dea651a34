"""Tables, profiles and a page from tracked runs: `python -m triga_lab.report --help`."""

from triga_lab.reporting.command import main

if __name__ == "__main__":
    main()
