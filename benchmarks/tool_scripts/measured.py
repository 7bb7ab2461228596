"""Run a command, and print its seconds, peak GB and CPU seconds. Its output goes to standard error.

Linux starts a child's peak memory at its parent's, so the parent must be as small as this one.
"""

import resource
import subprocess
import sys
import time

started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_maxrss / 2**20, used.ru_utime + used.ru_stime)
sys.exit(code)
