"""Checks of a scheme on hereditary problems."""

from math import inf, log2

from ..plugin.interfaces import Integrator, order_of
from ..stepping.trial_problem import HEREDITARY_PROBLEMS, UNEQUAL_STEPS, TrialProblem
from ..stepping.trials import Runs, Trial
from .findings import ORDER_TOLERANCE, Verdict

ALPHAS = 0.4, 0.7
STEPS = 512


def fractional_order(scheme: Integrator) -> Verdict:
    """On equal steps, for a solution that is smooth and starts as t⁴ does."""
    trial = Trial(scheme, HEREDITARY_PROBLEMS["caputo"])
    if refusal := trial.judge().refusal:
        return None, f"such cells will fail: {refusal}"
    passed, seen = True, []
    for alpha in ALPHAS:
        runs = Runs(scheme, TrialProblem(caputo=alpha, starts_gently=True))
        observed, declared = (
            log2(runs.error(STEPS // 2) / runs.error(STEPS)),
            order_of(scheme, alpha),
        )
        passed &= observed >= (declared or inf) - ORDER_TOLERANCE
        seen.append(
            f"observed {observed:.2f}, declared {declared and round(declared, 3)} at α = {alpha}"
        )
    if trial.judge(UNEQUAL_STEPS).refusal:
        seen.append("it will fail such cells on unequal steps")
    return passed, "; ".join(seen) + ("" if passed else ". `order` may be a method that takes α.")


def takes_kernel(scheme: Integrator) -> Verdict:
    trial = Trial(scheme, HEREDITARY_PROBLEMS["kernel"])
    if refusal := trial.judge().refusal:
        return None, f"such cells will fail: {refusal}"
    return None, "it can take one" + " on equal steps" * bool(trial.judge(UNEQUAL_STEPS).refusal)
