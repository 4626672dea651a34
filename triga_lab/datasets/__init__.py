"""Data by path or by name: readers, downloads and the cache."""

from triga_lab.datasets.content import DataError, DataWarning
from triga_lab.datasets.inverse import ill_posed
from triga_lab.datasets.loading import load
from triga_lab.datasets.synthetic import gaussian

__all__ = ["DataError", "DataWarning", "gaussian", "ill_posed", "load"]
