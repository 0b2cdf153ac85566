"""Captions for the config's own figures and tables. Each is stamped on its file."""

FIGURES = {
    "densities": "The stationary density at each point, by each method.",
    "map": "Regime and risk over the study's grid. Marks say whether a simulation agrees.",
    "risks": "The risk by each method, with two standard errors where it is simulated.",
    "design": "Predicted risk and peak drift against the gain, "
    "and the simulation at the chosen gain, with two standard errors.",
    "evolution": "A transient from a Gaussian start.",
    "trajectory": "A few simulated paths.",
    "system": "The simulated density of each variable.",
}
TABLES = {
    "regimes": "Regime, peak and risk for each point and method.",
    "accuracy": "Each method's error against simulation.",
    "designs": "Each designed controller, with its predicted and simulated risk.",
    "evolutions": "Each transient's moment, and its distance to simulation.",
    "systems": "Each system's risk, means and covariances.",
}
