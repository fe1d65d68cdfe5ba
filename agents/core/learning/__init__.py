"""How a follower comes by its data: the experiment, its size, and what holds the plant meanwhile."""

from coopreg.agents.core.learning.learner import Learner

__all__ = ["Learner"]
