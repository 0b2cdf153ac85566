"""The ledger of the paper's claims, and how each is measured."""
