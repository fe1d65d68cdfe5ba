from .fleet.file import load_fleet as load_fleet
from .launch.launcher import run_fleet as run_fleet
from .results.recording import open_recording as open_recording
from .simulation.simulator import simulate_fleet as simulate_fleet
