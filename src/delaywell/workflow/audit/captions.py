"""Our caption for each figure and table, for the audit's page and for Snakemake's report."""

CAPTIONS = {
    "figures/fig1": "The method in four steps. The second and the third are approximations.",
    "figures/fig2": "The bistable system without control, and under control with a growing delay. "
    "M=2 follows the drift of the peak and the inflated tail; M=0 has neither.",
    "figures/fig3": "Where M=2 puts the peak. White noise would put it at 1 everywhere.",
    "figures/fig4": "Moving the shift brings the peak back to the target, "
    "at the price of more mass outside its basin.",
    "figures/fig5": "With the peak drift cancelled, a higher gain removes the inflated tail.",
    "figures/fig6": "The first gains at which M=2 has one peak, and then no inflated tail. "
    "A hole is where no gain below 1/τ achieves that.",
    "figures/fig7": "The laser's potential, with its two wells and the barrier between them.",
    "figures/fig8": "The laser without control, and under control with a growing delay. "
    "Its noise is multiplicative.",
    "figures/fig9": "A higher gain thins the laser's tail, though less than the theory predicts.",
    "figures/budget": "Not in the paper: the error of M=2 against simulation, parted at the "
    "solution without closure. The parts of the risk's error add up; distances in L1 need not.",
    "figures/study": "A study from the config: densities if it has few points, "
    "or else a map of regime and risk, marked where simulation agrees.",
    "figures/design": "A design from the config: predicted risk and peak drift against the gain, "
    "and the simulation at the chosen gain, with two standard errors.",
    "figures/evolution": "A transient from the config, from a Gaussian start.",
    "figures/system": "A system from the config: the simulated density of each variable.",
    "tables/regimes": "Regime, peak and risk for each point and method.",
    "tables/thresholds": "The gains that part the regimes in figure 6.",
    "tables/accuracy": "Each method's error against simulation.",
    "tables/budget": "The error of M=2, parted into the small-delay step and the closure.",
    "tables/diagnostics": "Effective noise, iteration counts and white-noise peaks.",
    "tables/designs": "Each designed controller, with its predicted and simulated risk.",
    "tables/evolutions": "Each transient's moment, and its distance to simulation.",
    "tables/systems": "Each system's risk, means and covariances.",
    "audit/claims": "The paper's claims, each with its computed value and verdict.",
}


def caption_of(stem: str) -> str:
    """`stem` is a result's path without its suffix. A user's name follows the first dash."""
    return CAPTIONS.get(stem.partition("-")[0], "")
