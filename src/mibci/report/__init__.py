"""`mibci report`: tables, paired tests and plots for whatever an output folder holds."""

from mibci.report.content import Report, build_report
from mibci.report.files import write_report

__all__ = ["Report", "build_report", "write_report"]
