"""All that is particular to Mamis and Farazmand (2021): models, panels, figures and audit."""
