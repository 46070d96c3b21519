import gc
import hashlib
import json
import pickle
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf

from jpotdce import InputError, read_capture
from support import dense_response, gaussian

RNG = np.random.default_rng(0)
SAMPLES = np.round(60 * np.outer(gaussian(RNG, 40), dense_response(12, 0.5, [20])[:, 0]))
DATATYPES = [
    "ci8",
    "cu8",
    *(f"c{t}_{e}e" for t in ("f32", "f64", "i16", "i32", "u16", "u32") for e in "lb"),
]


def write_sigmf(
    stem, samples=SAMPLES, datatype="cf32_le", encoding="utf-8", capture=None, **header
):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    parts = np.ascontiguousarray(samples).view(float) + (2 ** (bits - 1) if kind == "u" else 0)
    raw = parts.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()
    header = {
        "core:datatype": datatype,
        "core:version": "1.0.0",
        "core:num_channels": samples.shape[1],
        "core:sha512": hashlib.sha512(raw).hexdigest(),
        "core:description": "été",
    } | {key.replace("__", ":"): value for key, value in header.items()}
    meta = {
        "global": header,
        "captures": [{"core:sample_start": 0} | (capture or {})],
        "annotations": [],
    }
    stem.with_name(stem.name + ".sigmf-data").write_bytes(raw)
    text = json.dumps(meta, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    stem.with_name(stem.name + ".sigmf-meta").write_bytes(text.encode(encoding))
    return stem


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_datatype(tmp_path, datatype):
    half_a_step = (0.5 + 0.5j) * (datatype[1] == "u")
    assert np.array_equal(
        read_capture(write_sigmf(tmp_path / "a", datatype=datatype))[:], SAMPLES + half_a_step
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["", ".sigmf-meta", ".sigmf-data"])
def test_any_name_and_encoding(tmp_path, ending, encoding):
    stem = write_sigmf(tmp_path / "côté 2.4 GHz", encoding=encoding)
    assert np.array_equal(read_capture(f"{stem}{ending}")[3:9], SAMPLES[3:9])


def test_archives_and_collections_as_the_sigmf_package_writes_them(tmp_path):
    sigmf.fromfile(str(write_sigmf(tmp_path / "whole"))).archive(str(tmp_path / "packed.sigmf"))
    names = [
        write_sigmf(tmp_path / f"ch{11 - m}", SAMPLES[:, [m]]).name + ".sigmf-meta"
        for m in range(12)
    ]
    sigmf.SigMFCollection(names, base_path=tmp_path).tofile(tmp_path / "set")
    with tarfile.open(tmp_path / "both.sigmf", "w") as archive:
        for file in [*tmp_path.glob("ch*"), tmp_path / "set.sigmf-collection"]:
            archive.add(file, f"both/{file.name}")
    for name in ("packed.sigmf", "packed", "set.sigmf-collection", "set", "both.sigmf"):
        assert np.array_equal(read_capture(tmp_path / name)[:], SAMPLES)
    assert np.array_equal(read_capture(list(tmp_path.glob("ch*")))[:], SAMPLES[:, ::-1])


def test_stated_geometry_gives_the_spacing(tmp_path):
    points = [{"point": [0, -0.05 * m, 0]} for m in range(12)]
    stem = write_sigmf(
        tmp_path / "a", capture={"core:frequency": 2.4e9, "spatial:element_geometry": points}
    )
    assert read_capture(stem).spacing_wavelengths == pytest.approx(0.4, abs=1e-3)
    assert read_capture(stem, channels=[0, 2, 4]).spacing_wavelengths == pytest.approx(
        0.8, abs=1e-3
    )


def test_raw_files_sort_naturally_or_interleave(tmp_path):
    for m in range(12):
        SAMPLES[:, m].astype("<c8").tofile(tmp_path / f"rx{m + 1}.dat")
    assert np.array_equal(read_capture(sorted(tmp_path.iterdir()))[:], SAMPLES)
    SAMPLES.astype("<c8").tofile(tmp_path / "all.bin")
    assert np.array_equal(
        read_capture(tmp_path / "all.bin", 12, channels=[5, 3])[:], SAMPLES[:, [5, 3]]
    )


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES[:1]], ids=["many", "one"])
@pytest.mark.parametrize("turn", [np.array, np.transpose])
def test_saved_matrices_either_way_round(tmp_path, samples, turn):
    np.save(tmp_path / "a.npy", turn(samples))
    np.savez_compressed(tmp_path / "a.npz", iq=turn(samples), rate=1e6)
    scipy.io.savemat(tmp_path / "a.mat", {"note": "hello", "iq": turn(samples)})
    for name in ("a.npy", "a.npz", "a.mat"):
        assert np.array_equal(read_capture(tmp_path / name)[:], samples)


def test_an_unclear_matrix_asks_for_an_option(tmp_path):
    np.savez(tmp_path / "a.npz", x=SAMPLES[:13], y=SAMPLES)
    with pytest.raises(InputError, match="x, y with --variable"):
        read_capture(tmp_path / "a.npz")
    with pytest.raises(InputError, match="--antenna-axis"):
        read_capture(tmp_path / "a.npz", variable="x")
    assert read_capture(tmp_path / "a.npz", variable="x", antenna_axis=0).antennas == 13


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])
    return path


def saved(path, values):
    np.save(path, values)
    return path


def raw_pair(folder, first, second):
    for name, samples in (("a", first), ("b", second)):
        np.asarray(samples, "<c8").tofile(folder / name)
    return [folder / "a", folder / "b"]


EXTENSION = [{"name": "secret", "version": "1.0.0", "optional": False}]
FAULTS = {
    "truncated": lambda d: cut(write_sigmf(d / "a").with_suffix(".sigmf-data"), 1001),
    "checksum": lambda d: write_sigmf(d / "a", core__sha512="0" * 128),
    "real-valued": lambda d: write_sigmf(d / "a", core__datatype="rf32_le"),
    "real-valued;": lambda d: saved(d / "a.npy", SAMPLES.real),
    "extension 'secret'": lambda d: write_sigmf(d / "a", core__extensions=EXTENSION),
    "not valid JSON": lambda d: cut(write_sigmf(d / "a").with_suffix(".sigmf-meta"), 30),
    "between 1 and 1024": lambda d: write_sigmf(d / "a", core__num_channels=10**9),
    "channel 1 has NaN.*sample 2": lambda d: raw_pair(d, [1, 2, 3], [1, 2, np.nan]),
    "empty": lambda d: raw_pair(d, [], []),
    "--antennas": lambda d: raw_pair(d, [1, 2], [])[0],
    "truncated or damaged": lambda d: cut(saved(d / "a.npy", SAMPLES), 500),
    "does not exist": lambda d: d / "nothing.dat",
}


@pytest.mark.parametrize("cause", FAULTS)
def test_each_fault_is_named(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read_capture(FAULTS[cause](tmp_path))[:]


class Trap:
    def __init__(self, witness):
        self.witness = witness

    def __reduce__(self):
        return self.witness.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")], object)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", x=trap)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "a.npz", "b.npy"):
        with pytest.raises(InputError, match="pickle"):
            read_capture(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("mode", ["w", "w:gz", "w:xz", "zip"])
def test_archives_may_have_folders_and_be_compressed(tmp_path, mode):
    for m in range(4):
        (tmp_path / f"set/radio{m // 2}").mkdir(parents=True, exist_ok=True)
        write_sigmf(tmp_path / f"set/radio{m // 2}/ch{m % 2}", SAMPLES[:, [m]])
    path = tmp_path / f"run.sigmf{mode.replace('w', '').replace(':', '.')}"
    if mode == "zip":
        path = shutil.make_archive(tmp_path / "run.sigmf", "zip", tmp_path / "set")
    else:
        with tarfile.open(path, mode) as archive:
            archive.add(tmp_path / "set", "./set")
    capture = read_capture(path)
    gc.collect()
    assert np.array_equal(capture[:], SAMPLES[:, :4])
    with pytest.raises(InputError, match="truncated"):
        read_capture(cut(Path(path), 300))


@pytest.mark.parametrize("ending", ["", ".SIGMF-META", ".SIGMF-DATA"])
def test_endings_may_be_in_capitals(tmp_path, ending):
    write_sigmf(tmp_path / "RUN")
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / file.name.upper())
    assert np.array_equal(read_capture(tmp_path / f"RUN{ending}")[:], SAMPLES)


def test_each_capture_has_its_own_phase_offset_and_header(tmp_path):
    for m in range(2):
        turned = SAMPLES[:, m] * np.repeat([1, 1j**m, 1], [10, 10, 20])
        parts = np.split(turned.astype("<c8"), [10, 20])
        (tmp_path / f"ch{m}.sigmf-data").write_bytes(b"".join(b"hdr" + p.tobytes() for p in parts))
        captures = [{"core:sample_start": at, "core:header_bytes": 3} for at in (0, 10, 20)]
        captures[1]["spatial:phase_offset"] = 90 * m
        meta = {"global": {"core:datatype": "cf32_le"}, "captures": captures}
        (tmp_path / f"ch{m}.sigmf-meta").write_text(json.dumps(meta))
    capture = read_capture(list(tmp_path.glob("*meta")))
    assert np.allclose(capture[:], SAMPLES[:, :2]) and np.allclose(
        capture[15:25], capture[:][15:25]
    )
