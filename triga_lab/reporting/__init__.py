"""From tracked runs to comparisons, tables and a page."""
