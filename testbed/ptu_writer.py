"""Writes PTU files in the record layout of the MultiHarp."""

import numpy as np
from ptufile import PtuRecordType
from ptufile.ptufile import encode_tag

SYNC_INPUT, MARKER, OVERFLOW = 64, 65, 127


def header(kind, records, tick_s, bin_s=1e-12, **more):
    tags = {
        "Measurement_Mode": 3 if kind.name.endswith("T3") else 2,
        "TTResultFormat_TTTRRecType": int(kind),
        "TTResultFormat_BitsPerRecord": 32,
        "TTResult_NumberOfRecords": records,
        "MeasDesc_GlobalResolution": tick_s,
        "MeasDesc_Resolution": bin_s,
        **more,
        "Header_End": None,
    }
    return b"PQTTTR\0\0" + b"1.0.00\0\0" + b"".join(encode_tag(*tag) for tag in tags.items())


def encode(ticks, code, tick_bits, delay=0):
    """Records for rising ticks, with overflow records between them."""
    ticks, code = np.asarray(ticks, np.int64), np.asarray(code, np.int64)
    most = (1 << tick_bits) - 1
    wraps = np.diff(ticks >> tick_bits, prepend=0)
    overflows = -(-wraps // most)
    places = np.cumsum(overflows + 1) - 1
    records = np.full(places[-1] + 1, OVERFLOW << 25 | most, np.uint32)
    records[places] = code << 25 | np.asarray(delay, np.int64) << tick_bits | ticks & most
    records[places[wraps > 0] - 1] = OVERFLOW << 25 | (wraps[wraps > 0] - 1) % most + 1
    return records


def write_t3(path, pulse, delay, code, rate_hz=80e6, bin_s=1e-12, **more):
    records = encode(pulse, code, 10, delay)
    path.write_bytes(
        header(PtuRecordType.GenericT3, records.size, 1 / rate_hz, bin_s, **more) + records.tobytes()
    )
    return path


def write_t2(path, ticks, code, tick_s=1e-12):
    records = encode(ticks, code, 25)
    path.write_bytes(header(PtuRecordType.GenericT2, records.size, tick_s) + records.tobytes())
    return path
