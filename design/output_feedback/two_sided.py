"""Finding the unstable modes in a log that was made under feedback from signals that it does not hold.

Such feedback keeps an unstable mode quiet, and a predictor can then do nearly as well without the mode. But
the input is independent of the sensors' noise, so a simulation is the best fit there is, and an unstable mode can
be simulated backwards. Feedback from the logged sensors also ties the output to later inputs. The two explanations
are therefore compared by the likelihood of the output and the input together.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from coopreg.design.output_feedback.long_predictor import LongPredictor
from coopreg.design.output_feedback.plant import innovation_form
from coopreg.design.output_feedback.predictor import Predictor, Regressors

_GROWTHS = (0.004, 0.015, 0.05, 0.15)  # in a period: where a missing mode is first sought
_EVIDENCE = 20.0  # in -2 log likelihood, of a tie between the errors and later inputs
_MOST_HIDDEN = 2


def two_sided_fit(long: LongPredictor, best: Predictor, others: list[Predictor]) -> Predictor | None:
    """A simulation with unstable modes that explains the log better than the predictor `best`, if there is one."""
    record, structure = (
        best.data.record,
        replace(best.data.structure, disturbed=False, two_sided=True, start=True),
    )
    fed_back = long.fed_back(best.errors * record.scored)
    if not long.input_follows and not (best.data.structure.disturbed and fed_back > _EVIDENCE):
        return None
    rival = best.score - fed_back
    # A predictor may have bought what the missing mode does with a delay.
    structures = {structure, replace(structure, delay=0, feedthrough=False)}
    datas = [Regressors(record, each) for each in sorted(structures, key=lambda each: each.delay)]
    near = [fit for fit in others if -2 <= fit.order - best.order <= 1]
    starts = [Predictor(data, *innovation_form(fit)[::2], best.covariance) for fit in near for data in datas]
    starts.sort(key=lambda fit: fit.score)
    found = min((fit.refined(rival) for fit in starts[:2]), key=lambda fit: fit.score)
    for _ in range(_MOST_HIDDEN):
        grown = min(
            (_with_mode(fit).refined(rival) for fit in (found, *starts[:2])), key=lambda fit: fit.score
        )
        if grown.score >= found.score:
            break
        found, starts = grown, []
    found = pruned(found)
    return found if found.score < rival and _is_unstable(found) else None


def pruned(fit: Predictor) -> Predictor:
    """Without the modes that do not pay for their parameters."""
    while fit.order > 1 and (smaller := _without_mode(fit).refined(fit.score)).score < fit.score:
        fit = smaller
    return fit


def _is_unstable(fit: Predictor) -> bool:
    return bool(np.abs(np.linalg.eigvals(innovation_form(fit).A)).max() > 1 + 2 / len(fit.data.record.age))


def _with_mode(fit: Predictor) -> Predictor:
    """With one more unstable mode, which shows where the errors are largest."""
    C = np.column_stack([fit.modes.C, np.linalg.eigh(fit.covariance)[1][:, -1]])
    starts = (
        Predictor(fit.data, block_diag(fit.modes.F, 1 + growth), C, fit.covariance) for growth in _GROWTHS
    )
    return min(starts, key=lambda start: start.loss)


def _without_mode(fit: Predictor) -> Predictor:
    """Without the real pole or the pair that is missed least. The fit itself if it is a single pair."""
    F, C, first = fit.modes.F, fit.modes.C, fit.modes.real
    kept = (first != state for state in np.unique(first))
    starts = [
        Predictor(fit.data, F[keep][:, keep], C[:, keep], fit.covariance) for keep in kept if keep.any()
    ]
    return min(starts, key=lambda start: start.score, default=fit)
