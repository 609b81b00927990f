"""The same tags, as different labs would save them. Each writer returns the path and the options it needs."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pytest

UNITS = {"ps": 0, "ns": 3, "µs": 6, "us": 6, "ms": 9, "s": 12}


def in_unit(time_ps, unit):
    return f"{Decimal(int(time_ps)).scaleb(-UNITS[unit]):f}"


def qutag(time_ps, channel):
    records = np.rec.fromarrays([time_ps, channel], dtype=[("t", "<i8"), ("c", "<u2")]).tobytes()
    return b"\x87\xb3\x91\xfa" + (40 + len(records)).to_bytes(4, "little") + bytes(32) + records


def _table(rng, times, labels):
    """Lines of text; without a column of channels if there are no labels."""
    unit, delimiter = rng.choice(list(UNITS)), rng.choice([",", ";", "\t", " ", " ; ", ", "])
    word = rng.choice(["time", "Time", "timestamp", "TimeTag", "t", "arrival_time", "Timestamps"])
    name = rng.choice([f"{word}_{unit}", f"{word} ({unit})", f"{word} [{unit}]", f"{word}/{unit}"])
    style = rng.choice(["names", "commented names", "unit in a comment", "row of units", "flag", "bare"])
    point = rng.choice(".,") if labels and delimiter.strip(" ") in (";", "\t") else "."
    columns = [
        [name if "names" in style else word, unit, *(in_unit(t, unit).replace(".", point) for t in times)]
    ]
    if labels:
        columns.append([rng.choice(["channel", "Ch", "detector", "Channel_ID", "input"]), "-", *labels])
        rng.shuffle(columns)
        if delimiter == "," and rng.random() < 0.5:
            columns.insert(0, ["", "", *map(str, range(len(times)))])
            style = style.replace("commented ", "")
    names, units, *rows = (delimiter.join(row) for row in zip(*columns, strict=True))
    mark = rng.choice(["# ", "% ", "// "])
    said = rng.choice([f"Time unit: 1 {unit}", f"All times are in {unit}", f"units = {unit}"])
    head = {
        "names": [names],
        "commented names": [f"{mark}Dead time: 50 ns", mark + names],
        "unit in a comment": [f"{mark}Acquisition time: 10 s", mark + said, *[names] * rng.randrange(2)],
        "row of units": [names, units],
        "flag": ["Run 7, Monday", "", names],
        "bare": [],
    }[style]
    text = rng.choice(["\n", "\r\n"]).join([*head, *rows, *[""] * rng.randrange(2)])
    tick_ps = 10 ** UNITS[unit] if style in ("flag", "bare") else None
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), tick_ps


def _saved(save, *plain, **named):
    save(buffer := io.BytesIO(), *plain, **named)
    return buffer.getvalue()


def _hdf5(buffer, **arrays):
    with pytest.importorskip("h5py").File(buffer, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, chunks=(300,) if np.ndim(values) else None)


def random_files(rng, time_ps, channel):
    """The contents by name, and the tick that must be given."""
    if rng.random() < 0.3:
        order = np.argsort(channel, kind="stable")
        time_ps, channel = time_ps[order], channel[order]
    each = {int(number): time_ps[channel == number] for number in np.unique(channel)}
    label = rng.choice([str, "ch{}".format, "{}.0".format, lambda number: " ABCDE"[number]])
    form = rng.choice(["table"] * 6 + ["files", "files", "columns", "arrays", "arrays", "arrays", "workbook"])
    if form == "table":
        content, tick_ps = _table(rng, time_ps, [label(number) for number in channel])
        return {"tags.txt": content}, tick_ps
    if form == "files":
        name, state = rng.choice(["run2_ch{}.txt", "C{}_10s.dat", "{}.csv", "det{}/tags.txt"]), rng.getstate()
        tables = {
            name.format(n): rng.setstate(state) or _table(rng, times, None) for n, times in each.items()
        }
        return {name: content for name, (content, _) in tables.items()}, next(iter(tables.values()))[1]
    if form == "columns":
        rows = [[f"Ch{number} (ns)" for number in each]]
        for row in range(max(map(len, each.values()))):
            rows.append([in_unit(times[row], "ns") if row < len(times) else "" for times in each.values()])
        return {"tags.csv": "".join(",".join(row) + "\n" for row in rows).encode()}, None
    if form == "workbook":
        rows = [["Channel", "Time (ps)"], *([int(c), str(t)] for t, c in zip(time_ps, channel, strict=True))]
        return {"tags.xlsx": workbook({"Notes": [["Monday"]], "Tags": rows})}, None
    padding = np.zeros(rng.choice([0, 500]), int)
    time_ps, channel = np.r_[time_ps, padding], np.r_[channel, padding]
    photons = {"timestamps": time_ps, "detectors": channel, "timestamps_specs/timestamps_unit": 1e-12}
    content, tick_ps = rng.choice(
        [
            lambda: (_saved(np.savez_compressed, timestamps=time_ps, channels=channel), 1),
            lambda: (_saved(np.savez, channel, time_ps), 1),
            lambda: (_saved(np.savez, tags=time_ps, det=channel, unit="ps"), None),
            lambda: (_saved(np.savez, **{f"ch{number}_ps": times for number, times in each.items()}), None),
            lambda: (_saved(np.save, np.c_[time_ps, channel]), 1),
            lambda: (_saved(np.save, np.array([channel, time_ps])), 1),
            lambda: (_saved(np.save, np.array([channel, time_ps]).T), 1),
            lambda: (_saved(np.save, np.rec.fromarrays([channel, time_ps], names="ch,t_ps")), None),
            lambda: (_saved(_hdf5, **{f"photon_data/{k}": v for k, v in photons.items()}), None),
            lambda: (_saved(_hdf5, **{f"ch{n}/times": np.r_[t, [0] * 300] for n, t in each.items()}), 1),
            lambda: (qutag(time_ps, channel), None),
        ]
    )()
    return {"tags.dat": content}, tick_ps


def in_random_container(rng, files, folder):
    if pack := rng.choice([None, None, gzip.compress, bz2.compress, lzma.compress]):
        files = {f"{name}.gz": pack(content) for name, content in files.items()}
    if archive := rng.choice([None, None, zipped, tarred]):
        stray = {
            "README.txt": b"time,channel\n1,2\n",
            "__MACOSX/._a": b"\0\5",
            "notes.txt": b"Day 2\nfine\nok\n",
        }
        files = {"data.zip": archive({f"run/{name}": content for name, content in files.items()} | stray)}
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_bytes(content)
    return folder / next(iter(files)) if len(files) == 1 else folder


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def workbook(sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
