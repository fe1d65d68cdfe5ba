from .fleet.file import load_fleet as load_fleet
from .launch.launcher import run_fleet as run_fleet
from .live.running_fleet import RunningFleet as RunningFleet
from .live.starting import attach as attach
from .live.starting import start_fleet as start_fleet
from .results.recording import open_recording as open_recording
from .simulation.simulator import simulate_fleet as simulate_fleet
