"""The emulated Uno behind the real serial driver, as a `python` plant that `coopreg simulate` can step."""

import subprocess

from coopreg.agents.plants.base import PlantFault
from coopreg.agents.plants.serial_port import SerialPlant
from coopreg.agents.settings.plant_specs import SerialSpec


class SteppedUno:
    def __init__(self, folder):
        command = [f"{folder}/emulator", f"{folder}/sketch.elf", f"{folder}/port", "--step"]
        self.board = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
        )
        assert any(line.startswith("ready") for line in self.board.stdout)
        self.driver = SerialPlant(SerialSpec(port=f"{folder}/port", states=2, inputs=1, outputs=1))
        self.now, self.log = 0.0, open(f"{folder}/volts.txt", "w")  # noqa: SIM115

    def advance(self, dt):
        print(round(1000 * dt), file=self.board.stdin)
        self.now += dt
        self.log.write(self.board.stdout.readline())

    def read(self):
        try:
            sample = self.driver.read(self.now)
        except PlantFault:
            if self.now < 2.5:  # the bootloader
                return None
            raise
        return sample.x, sample.y

    def write(self, u):
        self.driver.write(list(u))

    def close(self):
        self.driver.close()
        self.board.communicate()
        self.log.close()
