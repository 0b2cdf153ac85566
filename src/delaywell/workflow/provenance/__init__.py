"""What made each file, and whether a rerun gives the same.

Every job leaves a receipt (`receipts`), which holds a digest of the modules that it ran (`code`)
and the libraries' versions (`versions`). The `manifest` gathers the receipts of a whole run.
`verify` checks a folder against its manifest, and `compare` checks one run against another.
"""
