"""The public verbs. They check arguments, call a method, and issue its warnings."""
