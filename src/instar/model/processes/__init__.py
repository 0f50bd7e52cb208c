"""What happens to the animals within a season."""

from instar.model.processes import biology, mortality
from instar.model.processes.process import PROCESSES, Process, State

__all__ = ["PROCESSES", "Process", "State", "biology", "mortality"]
