from .errors import BadInput as BadInput
from .errors import RunFailed as RunFailed
from .log.reader import Log as Log
from .log.reader import read_log as read_log
