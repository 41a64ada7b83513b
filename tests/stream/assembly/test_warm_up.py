import subprocess
import sys
from pathlib import Path

SCRIPT = """
import gc
from numba.core.registry import CPUDispatcher
from limbstream.schemas.event import EventJoiner, encode_event
from limbstream.stream.assembly.warm_up import load_kernels
from limbstream.stream.splitter import split
from tests.stream_samples import NOON, Driver, orbits, tile, track

def loaded():
    loops = [item for item in gc.get_objects() if type(item) is CPUDispatcher]
    return {(loop.__name__, types) for loop in loops for types in loop.signatures}

messages = [message for item in (*orbits(), tile(), track()) for message in split(item, NOON)]
load_kernels()
before = loaded()
(event,) = Driver().give(messages)
assert EventJoiner().add(*encode_event(event)).background.surroundings
print(loaded() - before)
"""


def test_the_first_event_waits_for_no_loop_to_compile():
    root = Path(__file__).parents[3]
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=root, text=True) == "set()\n"
