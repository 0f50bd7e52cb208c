"""Knowledge, advice, and the harvest rules between them. Importing this enrols every rule."""

from instar.harvest import catch_rate_rules, rate_rules, rebuilding
from instar.harvest.rules import RULES

__all__ = ["RULES", "catch_rate_rules", "rate_rules", "rebuilding"]
