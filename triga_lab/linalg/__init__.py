"""Linear algebra and Newton's method. Nothing here knows a problem or a run."""
