"""Counts tags with whichever pairscope is in the working folder. The job comes as JSON on standard input."""

import json
import sys
import time

import numpy as np

sys.path.insert(0, "")
from pairscope import count_patterns
from pairscope_core.settings import parse_settings

job = json.load(sys.stdin)
with np.load(job["path"]) as file:
    tags, settings, seconds = (file["time_ps"], file["channel"]), parse_settings(job["tables"]), []
for _ in range(job["repeats"] + 1):
    start = time.process_time()
    counts = count_patterns(*tags, settings)
    seconds.append(time.process_time() - start)
print(json.dumps({"counts": counts, "seconds": min(seconds)}))
