"""Costs, profiles, the best setting, fitted rates, and the paper's conditions and energy."""

from triga_lab.analysis.costs import cost_to_reach
from triga_lab.analysis.lyapunov import Energy, energy
from triga_lab.analysis.onset import Onset, check_k0, find_k0
from triga_lab.analysis.parameters import Conditions, Parameters, check_k1, choose_parameters
from triga_lab.analysis.profiles import DataProfile, Profile, data_profile, performance_profile
from triga_lab.analysis.rates import fit_rate, observed_rates, proven_rates
from triga_lab.analysis.tuning import best_setting, by_setting
from triga_lab.analysis.viscosity import viscosity_curve

__all__ = [
    "Conditions",
    "DataProfile",
    "Energy",
    "Onset",
    "Parameters",
    "Profile",
    "best_setting",
    "by_setting",
    "check_k0",
    "check_k1",
    "choose_parameters",
    "cost_to_reach",
    "data_profile",
    "energy",
    "find_k0",
    "fit_rate",
    "observed_rates",
    "performance_profile",
    "proven_rates",
    "viscosity_curve",
]
