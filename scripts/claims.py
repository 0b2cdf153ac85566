"""Judge the paper's claims."""

from delaywell.paper.audit.claims import write_claims
from delaywell.paper.specs import ClaimsSpec
from delaywell.workflow.job import run

if __name__ == "__main__":
    run(write_claims, ClaimsSpec)
