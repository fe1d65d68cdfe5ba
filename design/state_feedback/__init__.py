"""From logs of the whole state to certified gains on it."""

from coopreg.design.state_feedback.design import design_state_feedback

__all__ = ["design_state_feedback"]
