"""Captions for the config's own figures and tables. Each is stamped on its file."""

FIGURES = {
    "densities": "The stationary density at each point, by each method.",
    "map": "Regime and risk over the study's grid. Marks say whether a simulation agrees.",
    "risks": "The risk by each method, with two standard errors where it is simulated.",
    "design": "Risk and peak drift against the gain, by M=2 and for the delay equation itself, "
    "and the simulation at the chosen gain, with two standard errors.",
    "evolution": "The density at each time of a transient.",
    "trajectory": "A few simulated paths.",
    "system": "The simulated density of each variable, and of the first two together.",
}
TABLES = {
    "regimes": "Regime, peak and risk for each point and method.",
    "accuracy": "Each method's error against simulation.",
    "designs": "Each designed controller, with its predicted, true and simulated risk.",
    "evolutions": "Each transient's moment and mean, and its distance to simulation.",
    "systems": "Each system's risk, means and covariances.",
}
