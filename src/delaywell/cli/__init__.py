"""The `delaywell` command."""
