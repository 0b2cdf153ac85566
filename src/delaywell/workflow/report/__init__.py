"""The report of a run: `page` fills in the template `report.html`, with the help of `wording`."""
