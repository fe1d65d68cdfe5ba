"""`coopreg steer`."""

from coopreg.console import run_options as options


def steer(folder: options.RunFolder) -> None:
    """Steer a live reference with the arrow keys, or with lines on standard input.

    A line is a goal, such as `0.4 0.1` or `to = [0.4, 0.1]`, or a velocity: `velocity = [0.2, 0]`.
    """
    from coopreg.console.commands.steer.inputs import steer_from_input

    steer_from_input(folder)
