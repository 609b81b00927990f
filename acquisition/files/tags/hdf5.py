"""The arrays of an HDF5 file, which Photon-HDF5 and MATLAB's -v7.3 files are too."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from pairscope.acquisition.files.recording import BLOCK_TAGS, Recording
from pairscope.acquisition.files.tags.arrays import MOST_ARRAYS, Array, Read, TagArrays, remark
from pairscope_core.containers import open_binary
from pairscope_core.errors import InputError, LimitError
from pairscope_core.tags import PulseBlock, PulseTrain

_MOST_CHUNK_BYTES = 1 << 27
_PHOTONS = "/photon_data/"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with open_binary(path) as stream, h5py.File(stream, "r", rdcc_nbytes=0) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, OverflowError, ValueError) as error:
        raise InputError(
            f"{path}: the HDF5 file is damaged, cut short or packed with an unknown filter ({error}). "
            "Copy it again, or save it with gzip compression or none."
        ) from None


@contextmanager
def _open_line(path: Path, name: str, line: int | None) -> Iterator[Read]:
    with _opened(path) as file:
        data = file[name]
        along = int(np.argmax(data.shape)) if data.shape else 0
        chunk = data.chunks[along] if data.chunks else 1
        held = np.empty(0, data.dtype)
        held_from = 0

        def read(start: int, count: int) -> NDArray[Any]:
            """Reads on to the end of a chunk, so that none is decompressed twice."""
            nonlocal held, held_from
            if not data.shape:
                return np.asarray(data[()]).reshape(1)
            held = held[start - held_from :]
            held_from = start
            if len(held) < count:
                where: list[int | slice] = [line or 0] * data.ndim
                where[along] = slice(start + len(held), -(-(start + count) // chunk) * chunk)
                held = np.concatenate([held, data[tuple(where)]])
            return held[:count].astype("S64") if held.dtype.hasobject else held[:count]

        yield read


def _attributes(node: Any) -> list[str]:
    remarks = []
    for name in list(node.attrs)[:100]:
        try:
            values = np.ravel(node.attrs[name])
        except (OSError, TypeError):  # of a type that numpy lacks
            continue
        remarks += [remark(name, values[0])] if values.size == 1 else []
    return remarks


def hdf5_arrays(path: Path) -> TagArrays:
    arrays: list[Array] = []

    def visit(_: str, node: Any) -> None:
        # What lies in other files is not followed.
        if not isinstance(node, h5py.Dataset) or node.shape is None or node.external or node.is_virtual:
            return
        if not isinstance(node.name, str):  # it is no text
            return
        if len(arrays) == MOST_ARRAYS:
            raise LimitError(f"{path}: it holds more than {MOST_ARRAYS:,} arrays. Save the tags alone.")
        if node.chunks and np.prod(node.chunks, dtype=float) * node.dtype.itemsize > _MOST_CHUNK_BYTES:
            raise LimitError(f"{path}: {node.name} has chunks of over 128 MB. Save it with smaller chunks.")
        dtype = (
            np.dtype("S64") if h5py.check_string_dtype(node.dtype) and node.dtype.hasobject else node.dtype
        )
        remarks = _attributes(node) + _attributes(node.parent)
        arrays.append(Array(node.name, node.shape, dtype, partial(_open_line, path, node.name), remarks))

    with _opened(path) as file:
        file.visititems(visit)
        remarks = _attributes(file)
    photons = [array for array in arrays if array.name.startswith(_PHOTONS)]
    is_photon_hdf5 = any(array.name == f"{_PHOTONS}timestamps" for array in photons)
    return TagArrays(path, "HDF5", photons if is_photon_hdf5 else arrays, remarks)


class PhotonRecords(Recording):
    """Photon-HDF5 with nanotimes. As in T3 mode, a timestamp counts syncs and a nanotime is the delay."""

    format = "Photon-HDF5"
    NAMES = tuple(_PHOTONS + name for name in ("timestamps", "nanotimes", "detectors"))

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with _opened(path) as file:
            names = "timestamps_specs/timestamps_unit", "nanotimes_specs/tcspc_unit"
            period_s, bin_s = (float(np.ravel(file.get(_PHOTONS + name, 0))[0]) for name in names)
            shapes = {file[name].shape for name in self.NAMES}
            whole = all(file[name].dtype.kind in "iu" for name in self.NAMES)
        if not (1e-14 < bin_s < period_s < 1 and whole and len(shapes) == 1 and len(min(shapes)) == 1):
            raise self._error(
                "with nanotimes, it needs timestamps_unit, tcspc_unit, and as many whole timestamps, "
                "nanotimes and detectors. Give the instrument's own file"
            )
        self._count = shapes.pop()[0]
        self._bin_ps = bin_s * 1e12
        self.pulse_train = self._train = PulseTrain(None, 1, False, 1 / period_s)

    def _read(self) -> Iterator[PulseBlock]:
        first, last = None, 0
        pulses, delays, channels = (_open_line(self.path, name, None) for name in self.NAMES)
        with pulses as read_pulses, delays as read_delays, channels as read_channels:
            for start in range(0, self._count, BLOCK_TAGS):
                count = min(BLOCK_TAGS, self._count - start)
                self.progress = (start + count) / self._count
                pulse = read_pulses(start, count).astype(np.int64)
                first = int(pulse[0]) if first is None else first
                pulse -= first
                if (np.diff(pulse, prepend=last) < 0).any() or pulse[-1] * self._train.period_ps > 9e18:
                    raise self._error(
                        "its timestamps step back, or span over 100 days. Convert the file again"
                    )
                last = int(pulse[-1])
                delay_ps = np.rint(read_delays(start, count) * self._bin_ps).astype(np.int64)
                channel = read_channels(start, count).astype(np.int32)
                yield PulseBlock(pulse, delay_ps, channel, self._train.time_ps(last) + 1)
