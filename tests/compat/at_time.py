"""Run a command with the wall clock stopped: `python at_time.py UNIX_S beatward ARGUMENT...`."""

import runpy
import sys
import time

if __name__ == "__main__":
    now_s, sys.argv = float(sys.argv[1]), sys.argv[2:]
    time.time = lambda: now_s
    runpy.run_path(sys.argv[0], run_name="__main__")
