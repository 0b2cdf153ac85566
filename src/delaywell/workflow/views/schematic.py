"""The four steps of the method, each with its equation (figure 1)."""

from typing import Any

from delaywell.results.storage import table_of
from delaywell.workflow.job import Job

STEPS = {
    "Delay control": (
        r"$\dot X = -V′(X) - a\,[X(t-\tau) - \hat x] + \sigma(X)\,\xi(t)$",
        r"The noise $\xi$ has correlation time $s$. The feedback acts after a delay $\tau$.",
        r"$X(t-\tau) \approx X - \tau \dot X$, and time is divided by $1 - a\tau$",
    ),
    "Small-delay\napproximation": (
        r"$\dot X = -\tilde V′(X) + \tilde\sigma(X)\,\tilde\xi(t)$",
        r"$\tilde V = V + a\,(x - \hat x)^2/2, \quad \tilde\sigma = \sigma/\sqrt{1 - a\tau},"
        r" \quad \tilde s = s/(1 - a\tau)$",
        r"the memory of the noise is closed at order $M$",
    ),
    "Nonlinear\nFokker–Planck\nequation": (
        r"$\partial_t p = \partial_x[(\tilde V′ - \tilde\sigma′\tilde\sigma A_M)\,p]"
        r" + \partial_x^2[\tilde\sigma^2 A_M\,p]$",
        r"$A_M$ depends on $p$ through the moment $R = \mathrm{E}[\zeta(X)]$,"
        r" where $\zeta = -\tilde\sigma\,(\tilde V′/\tilde\sigma)′$",
        r"at stationarity, $p$ is known in closed form for a given $R$",
    ),
    "Fixed-point\niteration": (
        r"$R_{n+1} = \int\; \zeta(x)\,p_0(x, R_n)\,\mathrm{d}x$",
        r"$p_0 \propto (|\tilde\sigma| A_M)^{-1}"
        r"\exp[-\int^x \tilde V′/(\tilde\sigma^2 A_M)\,\mathrm{d}y]$, from white noise at $n = 0$",
        "",
    ),
}


def view(job: Job) -> tuple[Any, dict[str, Any]]:
    equations, details, links = map(list, zip(*STEPS.values(), strict=True))
    return table_of(
        {"step": list(STEPS), "equation": equations, "detail": details, "link": links}
    ), {}
