"""A script that reads all of an HDF5 file, and fails if it is damaged: probe.py PATH SECONDS.

It imports only h5py, so that it starts quickly.
"""

import faulthandler
import itertools
import sys

import h5py


def _check_chunks(array: h5py.Dataset) -> None:
    """The index of chunks has no checksum, and a chunk that it loses would be read as NaN."""
    starts = (range(0, size, step) for size, step in zip(array.shape, array.chunks, strict=True))
    for start in itertools.product(*starts):
        skipped_filters, _ = array.id.read_direct_chunk(start)
        if skipped_filters and not array.compression:  # a compressor may decline a chunk
            raise ValueError(f"A chunk of {array.name} evades its checksum.")


def _read(item: h5py.Group | h5py.Dataset, seconds: float) -> None:
    # This timer needs no GIL, and ends the process even if its parent is gone.
    faulthandler.dump_traceback_later(seconds, exit=True)
    dict(item.attrs)
    if isinstance(item, h5py.Group):
        for name in item:
            _read(item[name], seconds)
    elif isinstance(item, h5py.Dataset):
        item[()]
        for axis in item.dims:
            [scale.name for scale in axis.values()]
        if item.fletcher32:
            _check_chunks(item)


if __name__ == "__main__":
    print("started", flush=True)
    faulthandler.dump_traceback_later(limit := float(sys.argv[2]), exit=True)
    with h5py.File(sys.argv[1], "r") as file:
        _read(file, limit)
