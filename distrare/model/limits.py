"""What a job may hold. Each limit is far above real use, and is checked before any work is done."""

MOST_FILE_BYTES = 32 * 2**20
MOST_TIMES_FILE_BYTES = 256 * 2**20
MOST_SAMPLES = 10**6
MOST_LINES = 3 * 10**6
MOST_EXPANSION = 200
"""Of a gzipped file, once it has given `MOST_FILE_BYTES`."""
MOST_RECORD_LENGTH = 8 * 2**20
"""Characters of one span, or of one record in JSON or XML."""
MOST_TRACE_BYTES = 2**30
MOST_SPANS = 2 * 10**6
MOST_WEIGHTED = 10**4
MOST_BUCKETS = 2000
MOST_BUCKET_LINES = 2 * 10**5
"""Of all the histograms in one file of Prometheus's."""
MOST_PARTS = 20
"""Of a mixture."""
MOST_NODES = 1000
MOST_NAME_LENGTH = 200
MOST_LEVEL = 10**6
MOST_SERVERS = 10**6
MOST_CAPACITY = 10**9
MOST_CLASSES = 32
MOST_LANES = 2000
"""Nodes times classes."""
MOST_SOURCES = 10**4
MOST_POPULATION = 10**5
MOST_BATCH = 10**4
MOST_STEPS = 50_000
"""Of all schedules together, in one period."""
MOST_POINTS = 1000
"""Of a table of `speed` or `admit`."""
LEAST_SPEED, MOST_SPEED = 1e-6, 1e6
MOST_CALLS = 32
"""Of one node."""
MOST_DEPTH = 16
"""Calls within calls."""
MOST_LEGS = 1000
"""Of one call."""
MOST_ATTEMPTS = 20
"""Of one leg."""
MOST_ATTEMPTS_IN_ALL = 10**6
"""For one customer from outside, if every retry at every depth is used."""
MOST_TOKENS = 1000
"""Of a throttle, as in gRPC."""
MOST_LAYERS = 10**4
MOST_REPLICATIONS = 10**15
MOST_SECONDS = 1e9
MOST_SEED = 2**63 - 1
LEAST_REL_ERROR = 1e-12
LEAST_LOAD = 1e-200
"""Of a node that anybody visits: products of loads must not underflow at once."""
