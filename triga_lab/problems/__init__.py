"""The objectives, one a file, each with an independent way to its minimiser of least norm."""
