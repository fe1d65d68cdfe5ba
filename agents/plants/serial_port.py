"""A microcontroller on a serial port, which runs the sketch in deploy/firmware or speaks its protocol."""

import math

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import PlantFault
from coopreg.agents.plants.feed import Feed
from coopreg.agents.plants.framing import Deframer, Sample, decode_sample, encode_command
from coopreg.agents.plants.serial_line import SerialLine
from coopreg.agents.settings.plant_specs import SerialSpec

MUTE = 2.0  # s of silence after which the board is taken to be in its bootloader
ANSWER = 0.5  # s in which the board must confirm the first command


class SerialPlant:
    def __init__(self, spec: SerialSpec) -> None:
        self._spec = spec
        self._line = SerialLine(spec.port, spec.baud)
        self._now = 0.0
        self._meet_board()

    def _meet_board(self) -> None:
        """Opening the port resets most boards, so nothing from an earlier connection holds."""
        self._frames = Deframer()
        self._feed = Feed(self._spec.states)
        self._micros: int | None = None
        self._heard = -math.inf
        self._driven = False
        self._writing_since = math.inf

    def read(self, now: float) -> Measurement | None:
        self._now = now
        try:
            data = self._line.receive(now)
        except PlantFault:
            self._meet_board()
            raise
        for payload in self._frames.feed(data):
            try:
                self._accept(decode_sample(payload))
            except ValueError as error:
                self._feed.reject(str(error), now)
        measurement = self._feed.newest(now)
        if measurement is None:
            raise PlantFault(self._waiting_for())
        if not self._driven and self._heard - self._writing_since > ANSWER:
            raise PlantFault(
                "the board's watchdog holds the safe input: commands do not reach it in time. "
                "Check the wire to its RX pin, and that TIMEOUT_MS in the sketch spans several ticks."
            )
        return measurement

    def write(self, u: list[float]) -> None:
        if self._now - self._heard > MUTE:
            # Bytes can keep a bootloader from starting the sketch. The board holds its safe input by itself.
            self._writing_since = math.inf
            return
        try:
            self._line.send(encode_command(u))
        except OverflowError:
            raise PlantFault(f"the input {u} is too large for the board. Set limits.input.") from None
        except PlantFault:
            self._meet_board()
            raise
        self._writing_since = min(self._writing_since, self._now)

    def close(self) -> None:
        self._line.close()

    def _accept(self, sample: Sample) -> None:
        wanted = (
            self._spec.states,
            self._spec.inputs or sample.sizes[1],
            self._spec.outputs,
        )  # a source has none
        if sample.sizes != wanted:
            raise ValueError(
                f"the board has (states, inputs, outputs) = {sample.sizes}, and the fleet file {wanted}. "
                "Make them agree."
            )
        # micros() wraps every 71 minutes: take the reading nearest to the last one.
        last = sample.micros if self._micros is None else self._micros
        self._micros = last + (sample.micros - last + 2**31) % 2**32 - 2**31
        self._heard, self._driven = self._now, sample.driven
        self._feed.add(1e-6 * self._micros, sample.values, self._now)

    def _waiting_for(self) -> str:
        port, text = self._spec.port, self._frames.heard()
        if text is None:
            return f"{port} is silent. A board takes about 2 s to start; after that, check its sketch."
        if text:
            return f"{port} prints {text!r} but sends no samples. Check that it runs the coopreg sketch."
        return f"{port} sends no intact frame. Check that the sketch's BAUD is {self._spec.baud}."
