"""The work behind each computing rule: take a `Job`, compute, and store."""
