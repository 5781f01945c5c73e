__version__ = "0.1.0"

# The layout of the JSON output. Keys are only ever added.
SCHEMA_VERSION = 1
