"""The objectives, each with an independent way to its minimiser of least norm."""
