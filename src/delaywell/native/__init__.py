"""Vector code: how it is written (`lanes`), compiled (`compiler`) and cached (`loader`)."""
