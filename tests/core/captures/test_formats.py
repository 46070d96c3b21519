"""Files that are not SigMF."""

import re
import struct

import numpy as np
import pytest
import scipy.io
from scipy.io import wavfile

from jpotdce import InputError, read_capture
from jpotdce.captures.csv_files import read_positions
from support import gaussian

SAMPLES = np.round(20 * gaussian(np.random.default_rng(0), 600, 4))
PARTS = SAMPLES.view(float)
TYPES = {"cf32_le": "<f4", "cf64_le": "<f8", "cf32_be": ">f4", "ci8": "i1", "cu8": "u1"}
TYPES |= {"ci16_le": "<i2", "ci16_be": ">i2", "cu16_le": "<u2", "ci32_le": "<i4"}


def write_raw(path, datatype, parts=PARTS):
    kind = np.dtype(TYPES[datatype])
    (parts + (kind.kind == "u") * 2 ** (8 * kind.itemsize - 1)).astype(kind).tofile(path)
    return path


@pytest.mark.parametrize("datatype", TYPES)
def test_raw_samples_of_any_type_are_read_by_option_and_refused_without(tmp_path, datatype):
    path = write_raw(tmp_path / "a.bin", datatype)
    assert np.allclose(read_capture(path, 4, datatype=datatype)[:], SAMPLES, atol=0.71)
    if datatype != "cf32_le":
        with pytest.raises(InputError, match=f"--datatype {datatype}"):
            read_capture(path, 4)


@pytest.mark.parametrize(
    ("ending", "datatype"),
    [("sc16", "ci16_le"), ("CS8", "ci8"), ("cu8", "cu8"), ("fc64", "cf64_le")],
)
def test_an_ending_gives_the_type_unless_the_bytes_deny_it(tmp_path, ending, datatype):
    path = write_raw(tmp_path / f"a.{ending}", datatype)
    assert np.allclose(read_capture(path, 4)[:], SAMPLES, atol=0.71)
    with pytest.raises(InputError, match="--datatype cf32_le"):
        read_capture(write_raw(path, "cf32_le", PARTS / 7), 4)


@pytest.mark.parametrize(
    ("typed", "used"),
    [("ref meas", "ref meas"), ("rx10 rx9", "rx9 rx10"), ("t2_a t1_b", "t2_a t1_b")],
)
def test_files_keep_the_order_typed_unless_a_number_gives_it(tmp_path, typed, used):
    for name, parts in zip(used.split(), np.hsplit(PARTS, 2)):
        write_raw(tmp_path / name, "cf32_le", parts)
    capture = read_capture([tmp_path / name for name in typed.split()], 2)
    assert capture.files == [str(tmp_path / name) for name in used.split()]
    assert np.array_equal(capture[:], SAMPLES)


def test_unequal_lengths_are_cut_to_the_shortest(tmp_path):
    paths = [write_raw(tmp_path / f"rx{n}", "cf32_le", PARTS[:n, :2]) for n in (500, 600)]
    with pytest.warns(UserWarning, match="first 500"):
        assert read_capture(paths)[:].shape == (500, 2)


@pytest.mark.parametrize("kind", ["<i2", "<i4", "<f4"])
def test_wav_pairs_its_channels(tmp_path, kind):
    wavfile.write(tmp_path / "a.WAV", 48000, PARTS.astype(kind))
    capture = read_capture(tmp_path / "a.WAV")
    assert np.array_equal(capture[:], SAMPLES) and capture.sample_rate_hz == 48000
    wavfile.write(tmp_path / "mono.wav", 48000, PARTS[:, 0].astype(kind))
    with pytest.raises(InputError, match="real-valued"):
        read_capture(tmp_path / "mono.wav")


SMALL = SAMPLES[:12, :2] / 4
ROWS = [[f"{value:.2f}" for value in row] for row in SMALL.copy().view(float)]
TABLES = {
    "plain": "\n".join(map(", ".join, ROWS)),
    "european": "Messung 3\n\nI0;Q0;I1;Q1\n" + "\n".join(map(";".join, ROWS)).replace(".", ","),
    "quoted": "\n".join('"' + '","'.join(c.replace(".", ",") for c in row) + '"' for row in ROWS),
    "timed": "\n".join("\t".join([f"{k * 1e-6}", *row]) for k, row in enumerate(ROWS)),
    "timed last": "\n".join(",".join([*row, f"{k * 1e-6}"]) for k, row in enumerate(ROWS)),
    "stamped last": "I0,Q0,I1,Q1,Time (s)\n" + "\n".join(",".join([*row, "7"]) for row in ROWS),
    "dated last": "\n".join(",".join([*row, "2024-05-01 10:00:00.5"]) for row in ROWS),
    "by part": "re_a,re_b,im_a,im_b\n" + "\n".join(",".join(r[::2] + r[1::2]) + "," for r in ROWS),
    "numbered": "Q1,I1,Q0,I0\n" + "\n".join(",".join(row[::-1]) for row in ROWS),
    "bracketed": re.sub(r"-([\d.]+)", r"(\1)", "\n".join(map(",".join, ROWS))),
    "pandas": ",0,1\n" + "\n".join(f"{k},{a},{b}" for k, (a, b) in enumerate(SMALL.tolist())),
    "matlab": "\n".join(",".join(f"{z:.2f}" for z in row) for row in SMALL).replace("j", "i"),
}


@pytest.mark.parametrize("style", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_csv_as_spreadsheets_save_it(tmp_path, style, encoding):
    (tmp_path / "a.csv").write_text(TABLES[style] + "\n\n", encoding, newline="\r\n")
    assert np.array_equal(read_capture(tmp_path / "a.csv")[:], SMALL)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3,4\n1,2,x,4\n1,2,3,4", "line 2: 'x' is not a number"),
        ("1,2,3,4\n1,2,3,4\n1,2", "line 3: its cells"),
        ("I,Q,I,Q\n#N/A,2,3,4\n1,2,3,4\n1,2,3,4", "line 2: '#N/A' is not"),
        ("a,1,2,3,4\nTotal,1,2,3,4", "line 2: remove"),
        ("1,234\t5\t6\t7", "decimal mark"),
        ("5,2,3\n4,5,6", "an I and a Q"),
        ("mag,phase,mag,phase\n1,2,3,4", "magnitudes"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_capture(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "text",
    [
        "0,0.1\n0.25,0\n-0.5,1",
        "name;Y (cm);X (cm)\nA;10;0\nB;0;25,0\nC;100;-50",
        "# x y\n0 0.1\n0.25 0\n-0.5 1",
        "x (mm),y\n[mm],[cm]\n0,10\n250,0\n-500,100",
        "1,0,0.1\n2,0.25,0\n3,-0.5,1",
    ],
)
def test_positions_by_heading_or_by_place(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert np.allclose(read_positions(tmp_path / "a.csv"), [[0, 0.1], [0.25, 0], [-0.5, 1]])


@pytest.mark.parametrize(
    "text", ["0.5,0,2\n0,1,0.25", "Z (cm),x,y\n200,0.5,0\n25,0,1", "x,y,height\n0.5,0,2\n0,1,0.25"]
)
def test_positions_keep_their_heights(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert np.allclose(read_positions(tmp_path / "a.csv"), [[0.5, 0, 2], [0, 1, 0.25]])


def test_a_column_with_units_in_its_cells_is_not_passed_over(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z\n0,0,5 cm\n1,0,9 cm")
    with pytest.raises(InputError, match="line 2: move the unit of '5 cm'"):
        read_positions(tmp_path / "a.csv")


def test_rf64(tmp_path):
    """Its sizes are in a chunk of their own, so that a file may pass 4 GB."""
    data, unknown = PARTS.astype("<i2").tobytes(), 2**32 - 1
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, len(data) + 72, len(data), len(PARTS), 0)
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 8, 48000, 48000 * 16, 16, 16)
    head = struct.pack("<4sI4s", b"RF64", unknown, b"WAVE") + sizes + layout
    (tmp_path / "a.wav").write_bytes(head + struct.pack("<4sI", b"data", unknown) + data)
    assert np.array_equal(read_capture(tmp_path / "a.wav")[:], SAMPLES)


def test_arrays_of_three_axes(tmp_path):
    np.save(tmp_path / "cube.npy", SAMPLES.reshape(20, 30, 4).transpose(0, 2, 1))
    assert np.array_equal(read_capture(tmp_path / "cube.npy", None, 1)[25:95], SAMPLES[25:95])
    with pytest.raises(InputError, match="--antenna-axis"):
        read_capture(tmp_path / "cube.npy")
    np.save(tmp_path / "pairs.npy", PARTS.reshape(-1, 4, 2).transpose(1, 0, 2).astype("<i2"))
    assert np.array_equal(read_capture(tmp_path / "pairs.npy")[:], SAMPLES)


def test_variables_among_strings_structs_and_cells(tmp_path):
    others = {"note": "hello", "settings": {"rate": 1e6, "site": "roof"}, "flags": [True]}
    each = {f"rx{m + 8}": SAMPLES[:, m] for m in (2, 0, 3, 1)}
    cells = np.empty(4, object)
    cells[:] = list(SAMPLES.T)
    for contents in (each, {"run": {"iq": SAMPLES, "name": "x"}}, {"rx": cells}):
        scipy.io.savemat(tmp_path / "a.mat", others | contents)
        assert np.array_equal(read_capture(tmp_path / "a.mat")[:], SAMPLES)
    np.savez(tmp_path / "a.npz", **others, **each)
    assert np.array_equal(
        read_capture(tmp_path / "a.npz", variable="rx9,rx8")[:], SAMPLES[:, 1::-1]
    )
