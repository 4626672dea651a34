"""Performance profiles, fitted rates, and the paper's conditions and energy."""

from triga_lab.analysis.profiles import Profile, performance_profile

__all__ = ["Profile", "performance_profile"]
