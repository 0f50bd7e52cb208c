"""Results as labelled data, and the folder that holds them."""

from instar.results.folder import load_results, save_results
from instar.results.results import Results
from instar.results.swap import check_writable

__all__ = ["Results", "check_writable", "load_results", "save_results"]
