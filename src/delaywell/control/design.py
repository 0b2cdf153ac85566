"""Run a search, and gather what it found into a `Design`."""

from delaywell.control.least import choose_least
from delaywell.control.request import Request
from delaywell.control.safest import choose_safest
from delaywell.control.search import Choice, Search
from delaywell.control.theory import prediction, tradeoff
from delaywell.results.density import Density
from delaywell.results.design import Design, Simulated, measured_risk, risk_bound

UNEXAMINED = (
    "The method 'full' has no density here, and the simulation does not decide its "
    "shape. An inflated tail may have gone unseen."
)


def _risks(full: Density | None, simulated: Simulated) -> str:
    if not simulated.stationary:
        return "Its simulation did not become stationary, so it is not confirmed."
    if not risk_bound(simulated):
        return "The model has no unsafe region, so there is no risk. Give `safe` to set one."
    solved = f"{full.risk:.3g} by the method 'full', and " if full and full.risk > 1e-200 else ""
    return f"Its risk is {solved}{measured_risk(simulated)} in simulation."


def _choice(search: Search) -> Choice:
    max_risk = search.request.max_risk
    return choose_safest(search) if max_risk is None else choose_least(search, max_risk)


def find_gain(request: Request) -> Design:
    search, max_risk = Search(request), request.max_risk
    gain, met, verdict = _choice(search)
    if not search.curve.trusted:  # search again, now by simulation alone
        gain, met, verdict = _choice(search)
    gains, curve, chosen = search.gains, search.curve, request.at(gain)
    simulated, full = search.trials.results[gain], curve.density(gain)

    sentences = [verdict, _risks(full, simulated)]
    if not curve.trusted:
        sentences.append("Simulation contradicted the method 'full', and was followed.")
    if gains.clipped and gains.reach not in verdict:
        sentences.append(f"Gains were considered only {gains.reach}.")
    if max_risk is not None and abs(search.theory_gain - gain) > 0.02 * gain:
        sentences.append(f"M=2 alone would choose {search.theory_gain:g}.")
    return Design(
        problem=chosen,
        warning=UNEXAMINED if met and curve.regimes(gain) == {"undecided"} else None,
        control=chosen.control,
        max_risk=max_risk,
        predicted=prediction(request, gain) or full,
        full=full,
        simulated=simulated,
        met=met,
        message=" ".join(sentences),
        theory_gain=search.theory_gain,
        trials=search.trials.results,
        tradeoff=tradeoff(request, gains.for_theory),
        curve=curve.columns(),
    )
