"""How hard aiokafka compresses, for which it has no setting."""

from functools import partial
from importlib import import_module

import pyarrow as pa

BUILDERS = ("aiokafka.record.default_records", "aiokafka.record._crecords.default_records")
"""The modules that build batches of records: in Python, and compiled."""


def set_zstd_level(level: int) -> None:
    """For every producer of this process. Arrow's codec, unlike aiokafka's, fits its tables to the size of a batch."""
    compress = partial(pa.Codec("zstd", level).compress, asbytes=True)
    for name in BUILDERS:
        vars(import_module(name))["zstd_encode"] = compress
