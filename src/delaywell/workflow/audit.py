"""A package of releases 1.0 and 1.1, which the rules and scripts in their folders still import.

Nothing else uses this module. It turns such an import into one line that says how to upgrade.
"""

from delaywell.workflow.template import refuse_outdated_import

# Python asks a module for `__path__` when anything is imported from beneath it.
__getattr__ = refuse_outdated_import("__path__")
