"""The methods that assess simulated data. Importing this enrols them all."""

from instar.studies.estimators import assessment_setup, simple
from instar.studies.estimators.estimator import ESTIMATORS

__all__ = ["ESTIMATORS", "assessment_setup", "simple"]
