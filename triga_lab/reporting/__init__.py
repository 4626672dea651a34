"""From tracked runs to comparisons, tables and a page."""

from triga_lab.reporting.tables import latex_table

__all__ = ["latex_table"]
