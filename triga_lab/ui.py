"""Open the tracked runs in the MLflow UI: `python -m triga_lab.ui --help`."""

from triga_lab.cli.command import command, plain
from triga_lab.tracking.serving import serve

if __name__ == "__main__":
    command(lambda config: serve(plain(config)), "ui")
