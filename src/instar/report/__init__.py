"""The self-contained HTML report, drawn from saved results alone."""

from instar.report.writing import ReportError, rebuild_report, write_results

__all__ = ["ReportError", "rebuild_report", "write_results"]
