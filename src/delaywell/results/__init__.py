"""What methods return, and how that becomes table rows, data frames and files.

`result` is the base class, and `density`, `histogram`, `rare`, `transient` and `design` hold its
kinds. `columns` derives the regime table from their fields. `storage` writes and reads Parquet
files, and `run` turns a folder of those back into results.
"""
