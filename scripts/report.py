"""Write the audit's page."""

from delaywell.workflow.audit.report import write_report
from delaywell.workflow.job import run

if __name__ == "__main__":
    run(write_report)
