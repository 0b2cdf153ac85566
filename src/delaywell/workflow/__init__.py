"""From a config to jobs, stored results, tables and the audit."""
