"""From a follower's `controller` table to its controller."""

from coopreg.agents.core.controllers.learned import LearnedController
from coopreg.agents.core.controllers.pid import Pid
from coopreg.agents.core.controllers.users import UsersClass, UsersController
from coopreg.agents.core.controllers.vehicle import VehicleController
from coopreg.agents.core.joints import Controller
from coopreg.agents.settings.controller_specs import PidSpec
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.gains import Gains


def make_controller(
    config: FollowerConfig, gains: Gains | None, own: UsersClass | None, warnings: list[str]
) -> Controller:
    """`gains` are saved ones, and `own` is the user's class. The controller may add to `warnings`."""
    if own is not None:
        return UsersController(config, own)
    if isinstance(config.controller, PidSpec):
        return Pid(config, config.controller)
    if config.vehicle is not None:
        return VehicleController(config, gains, warnings)
    return LearnedController(config, gains, warnings)
