"""Run a command, and print its seconds and peak GB. Its own output goes to standard error.

Linux starts a child's peak memory at its parent's, so the parent must be as small as this one.
"""

import resource
import subprocess
import sys
import time

started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20)
sys.exit(code)
