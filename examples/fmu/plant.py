"""Any co-simulation FMU of FMI 2 as a plant, through FMPy."""

import shutil
import tempfile
from pathlib import Path

import fmpy

HERE = Path(__file__).parent


class Fmu:
    """`inputs`, `outputs` and `states` are names of the FMU's variables. `start` sets its parameters."""

    def __init__(self, file, inputs, outputs, states=(), start=None):
        self.folder = tempfile.mkdtemp(prefix="fmu-")
        path = build(HERE / file, self.folder) if file.endswith(".py") else HERE / file
        unpacked = fmpy.extract(str(path), str(Path(self.folder, "unpacked")))
        description = fmpy.read_model_description(unpacked)
        known = {variable.name: variable.valueReference for variable in description.modelVariables}
        if unknown := {*inputs, *outputs, *states, *(start or {})} - known.keys():
            raise ValueError(f"{file} has no variable {min(unknown)!r}. It has: {', '.join(known)}")
        self.inputs, self.outputs, self.states = ([known[n] for n in ns] for ns in (inputs, outputs, states))
        self.fmu = fmpy.instantiate_fmu(unpacked, description, "CoSimulation")
        self.fmu.setupExperiment(startTime=0.0)
        for name, value in (start or {}).items():
            self.fmu.setReal([known[name]], [value])
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        self.time = 0.0

    def advance(self, dt):
        self.fmu.doStep(currentCommunicationPoint=self.time, communicationStepSize=dt)
        self.time += dt

    def read(self):
        return self.fmu.getReal(self.states) if self.states else [], self.fmu.getReal(self.outputs)

    def write(self, u):
        self.fmu.setReal(self.inputs, list(u))

    def close(self):
        self.fmu.terminate()
        shutil.rmtree(self.folder, ignore_errors=True)


def build(source, folder):
    """The example ships its model as source, since an FMU holds a binary for each platform."""
    from pythonfmu import FmuBuilder

    return FmuBuilder.build_FMU(source, dest=folder)
