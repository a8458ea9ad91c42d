"""What the analysis reports. The API serves these as they are, and the client returns them.

Lengths are in Å, times in ps, run lengths in ns and energies in kcal/mol, unless a name says
otherwise. A value that is not known is None, or NaN in an array.
"""

from rta_online.results.comparison import Comparison, ComparisonRow
from rta_online.results.notices import Notice
from rta_online.results.profiles import (
    Bin,
    Curve,
    Estimator,
    Permeability,
    PermeabilityEstimator,
    Pmf,
    PmfFrame,
    PrecisionHistory,
    Profile,
    Sampling,
)
from rta_online.results.runs import Event, Fact, Group, OptionValues, Run, Standing, State
from rta_online.results.verdicts import Check, Checkpoint, Convergence, Decision, MemberDecision

__all__ = [
    "Bin",
    "Check",
    "Checkpoint",
    "Comparison",
    "ComparisonRow",
    "Convergence",
    "Curve",
    "Decision",
    "Estimator",
    "Event",
    "Fact",
    "Group",
    "MemberDecision",
    "Notice",
    "OptionValues",
    "Permeability",
    "PermeabilityEstimator",
    "Pmf",
    "PmfFrame",
    "PrecisionHistory",
    "Profile",
    "Run",
    "Sampling",
    "Standing",
    "State",
]
