"""The work behind each rule: a function that takes a `Job`, computes, and stores the result.

A script in `scripts/` calls each. They are kept apart so that a job imports only what it needs.
"""
