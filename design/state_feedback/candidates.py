"""The plant sets that a design may try, best first."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from coopreg.design import refusals
from coopreg.design.errors import NotInformative
from coopreg.design.identification.chebyshev_set import identify_chebyshev
from coopreg.design.identification.frame import choose_frame
from coopreg.design.identification.innovations import runs
from coopreg.design.identification.model_error import model_error
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.identification.quiet_directions import holds_a_difference, least_margin, smaller_frames
from coopreg.design.identification.statistical_set import identify, pilot
from coopreg.design.identification.worst_case import worst_case_set
from coopreg.design.problem import Goal, Trajectory
from coopreg.design.state_feedback.linear_range import departure

_MOST_FRAMES = 6
_MATTERS = 0.1  # a misfit that shows that the directions left out do matter
_HOPELESS = 0.4  # of the motion: if a missing state makes more, the model says little about the plant


def plant_sets(logs: list[Trajectory], goal: Goal, period: float, duration: float) -> Iterator[PlantSet]:
    """The set with every direction of the state that shows, and then those with fewer and fewer quiet ones.

    It yields at least one, or raises NotInformative.
    """
    frame, some = choose_frame(logs, goal, period), pilot(logs)
    frames, first = smaller_frames(some, frame) if goal.noise_bound is None else ([frame], 0)

    @cache
    def fit(dropped: int) -> PlantSet | None:
        try:
            method = identify_chebyshev if goal.basis == "chebyshev" else identify
            return method(logs, goal, frames[dropped], period)
        except np.linalg.LinAlgError:  # a fit can run away along a direction that holds only noise
            return None

    def misfit(dropped: int) -> float:
        plants = fit(dropped)
        return 1.0 if plants is None else plants.misfit

    # Differenced noise is large from one sample to the next, and yet hides no slow motion.
    if first and holds_a_difference(some[0]) and (whole := fit(0)) and whole.differenced:
        first = 0
    # A direction that is lost in the noise may still show in what it does to the others.
    while first and misfit(first) > _MATTERS and misfit(first - 1) < misfit(first) / 2:
        first -= 1
    usable = False
    objection: NotInformative | None = None
    for dropped in np.unique(np.linspace(first, len(frames) - 1, _MOST_FRAMES).round()):
        if (plants := fit(int(dropped))) is None:
            continue
        error = model_error(runs(some, goal, plants), plants)
        if error and goal.basis == "chebyshev":  # that fit's own bias looks like a missing state
            error = replace(error, share=0.0, share_of_level=0.0)
        plants = replace(plants, error=error)
        if left := departure(logs, plants):
            objection = objection or left.refusal()
            if left.hidden_from(plants):
                break
        refusals.check_signal(plants)
        if plants.misfit > _MATTERS if dropped else plants.error and plants.error.share_of_level > _HOPELESS:
            objection = objection or refusals.incomplete(plants)
            break
        if (margin := least_margin(some, plants, duration) if dropped else 1.0) is None:
            objection = objection or refusals.held_quiet(plants)
            continue
        if idle := refusals.without_effect(plants):
            objection = objection or idle
            continue
        usable, plants = True, replace(plants, least_margin=margin)
        yield plants if goal.noise_bound is None else worst_case_set(logs, goal, plants)
        # The paper's basis can leave a centre too biased to confirm, in a set that holds the plant all the same.
        if error and goal.basis == "chebyshev" and goal.noise_bound is None:
            yield replace(plants, error=None)
    if not usable:
        raise objection or refusals.no_fit()
