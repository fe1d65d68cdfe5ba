"""A simulated world that several followers' plants live in, such as a floor with robots on it."""

from functools import partial
from pathlib import Path

from coopreg.agents.plants.python_class import PythonPlant, is_simulation, load_factory
from coopreg.agents.settings.plant_specs import PythonSpec
from coopreg.agents.settings.schema import bad_key
from coopreg.agents.user_code.calls import describe
from coopreg.agents.user_code.loading import load_class
from coopreg.runtime.errors import RunFailed


class World:
    """One instance of the class that `plant.world` names. Raises BadInput if there can be none."""

    def __init__(self, name: str, folder: Path) -> None:
        self._name, self._folder = name, folder
        if not is_simulation(factory := load_class(name, folder, "plant.world")):
            raise bad_key("plant.world", f"{name} has no advance(dt) method. Add one that steps the world.")
        try:
            self._world = factory()
        except Exception as error:
            raise bad_key("plant.world", f"{name} raised {describe(error)}. Mend that.") from None

    def open_plant(self, spec: PythonSpec) -> PythonPlant:
        """The follower's class is given the world as its first argument."""
        return PythonPlant(spec, partial(load_factory(spec, self._folder), self._world))

    def advance(self, dt: float) -> None:
        try:
            self._world.advance(dt)
        except Exception as error:
            raise RunFailed(f"the advance() of the world {self._name} raised {describe(error)}") from None
