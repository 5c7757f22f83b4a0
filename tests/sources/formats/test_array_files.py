"""NumPy's and MATLAB's files."""

import os
import pickle
import struct
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from mvalse_dist import InputError, MvalseWarning, fit, read


class Trap:
    """Makes a folder if it is ever unpickled."""

    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def save_v73(path, **variables):
    """Write as MATLAB's -v7.3 does: HDF5 after a header, transposed, with real and imag fields."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in (items := list(variables.items())):
            if isinstance(values, dict):
                file.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
                items += [(f"{name}/{field}", each) for field, each in values.items()]
                continue
            stored = np.ascontiguousarray(np.atleast_2d(values).T)
            if np.iscomplexobj(stored):
                stored = stored.view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=stored, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "data.npz": np.savez_compressed,
    "v5.mat": lambda path, **variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_v73,
}


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["c8", ">c16", "f2", "f8", ">i2", "u1"])
def test_npy_of_any_dtype_and_order(Y, load, dtype, order):
    values = (Y if "c" in dtype else abs(Y) * 50).astype(dtype, order=order)
    np.save("Y.npy", values)
    assert_array_equal(load("Y.npy"), values)
    assert_array_equal(load(Path("Y.npy"), transpose=True), values.T)
    assert np.iscomplexobj(load("Y.npy")) == ("c" in dtype)


@pytest.mark.parametrize("order", ["C", "F"])
def test_npy_of_interleaved_numbers(Y, load, order):
    np.save("Y.npy", np.array(Y.view(float), order=order))
    assert_array_equal(load("Y.npy", samples="interleaved"), Y)
    np.save("y.npy", Y[0].view(float))
    assert_array_equal(load("y.npy", samples="interleaved"), Y[:1].T)


def test_npy_is_read_in_blocks_that_know_their_rows():
    values = np.lib.format.open_memmap("Y.npy", "w+", np.float32, (16, 400_000))
    values[:] = np.arange(400_000)
    values.flush()
    tracemalloc.start()
    starts = [(block.first, block.values[5, 0]) for block in read("Y.npy").split(2)[1].blocks()]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert starts[0] == (200_000, 200_000)
    assert all(first == value for first, value in starts)
    assert peak < values.nbytes / 6


def test_damaged_npy_files_are_named(Y):
    np.save("Y.npy", Y)
    content = Path("Y.npy").read_bytes()
    for damaged, message in [
        (content[:-8], "cut short"),
        (content * 2, "several arrays"),
        (b"not NumPy at all", "cannot be read as a .npy file"),
        (b"", "is empty"),
    ]:
        Path("Y.npy").write_bytes(damaged)
        with pytest.raises(InputError, match=rf"Y\.npy .*{message}"):
            read("Y.npy")


def test_no_pickle_is_loaded():
    np.save("a.npy", np.array([Trap(), Trap()]))
    np.savez("a.npz", Y=np.array([Trap(), Trap()]))
    for name in ("a.pkl", "b.npy", "b.npz", "b.mat"):
        Path(name).write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "a.npz", "a.pkl"):
        with pytest.raises(InputError, match="pickle"):
            read(name)
    for name in ("b.npy", "b.npz", "b.mat"):
        with pytest.raises(InputError, match="cannot be read"):
            read(name)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("name", WRITERS)
class TestFilesOfVariables:
    def test_the_only_array_is_found_among_scalars(self, Y, load, name):
        WRITERS[name](name, data=Y, rate=400.0)
        assert_array_equal(load(name), Y)
        assert_array_equal(load(name, transpose=True), Y.T)
        assert "'data'" in read(name).notes[0]

    def test_a_real_row_vector_is_one_real_snapshot(self, Y, load, name):
        WRITERS[name](name, y=Y[:1].real)
        assert load(name).dtype == float
        assert_array_equal(load(name), Y[:1].real.T)

    def test_several_arrays_need_a_name_unless_one_is_y(self, Y, load, name):
        WRITERS[name](name, a=Y, b=2 * Y)
        with pytest.raises(InputError, match=r"several arrays.*a: 12 × 30.*--variable NAME"):
            read(name)
        with pytest.raises(InputError, match="no numeric array 'c'"):
            read(name, variable="c")
        assert_array_equal(load(name, variable="b"), 2 * Y)
        WRITERS[name](name, a=2 * Y, Y=Y)
        assert_array_equal(load(name), Y)

    def test_fs_is_the_sample_rate_and_t_the_times(self, Y, name):
        WRITERS[name](name, y=Y[0], Fs=8000)
        assert (read(name).sample_rate, read(name).temporal) == (8000, True)
        assert read(name, sample_rate=10).sample_rate == 10
        WRITERS[name](name, Y=Y, fs=8000)
        with pytest.warns(MvalseWarning, match="If those are sensors"):
            assert not read(name).temporal
            table = fit(name, order=1, noise="white").table()
        assert "angle" in table and "Hz" not in table
        assert read(name, segment=10).sample_rate == 8000
        WRITERS[name](name, y=Y.T, t=np.r_[0:10, 12:32] / 50)
        assert (read(name).sample_rate, read(name).positions[10]) == (50, 12)

    def test_a_bad_shape_is_refused_before_loading(self, name):
        WRITERS[name](name, Y=np.zeros((2, 3, 4)))
        with pytest.raises(InputError, match=r"3-D \(2 × 3 × 4\)"):
            read(name)
        WRITERS[name](name, Y=np.random.default_rng(0).random((50_000, 16)))
        tracemalloc.start()
        with pytest.raises(InputError, match="looks transposed"):
            read(name)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 50_000 * 16 * 8 / 2


def test_matlab_structs_and_cells_are_explained(Y):
    savemat("s.mat", {"s": {"Y": Y}, "title": "run 4"})
    with pytest.raises(InputError, match="no numeric array; cells, structs"):
        read("s.mat")


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat"])
def test_struct_fields_are_read_by_name_and_never_passed_over_in_silence(Y, load, name):
    WRITERS[name](name, s={"run": {"y": Y[0]}, "fs": 40.0}, fs=1.0, t=np.arange(5.0))
    with pytest.raises(InputError, match=r"s\.run\.y: 1 × 30.*--variable"):
        read(name)
    assert_array_equal(load(name, variable="s.run.y")[:, 0], Y[0])
    assert read(name, variable="s.run.y").sample_rate == 40
    WRITERS[name](name, s={"y": Y}, x=Y[0])
    with pytest.warns(MvalseWarning, match=r"also holds 's\.y'"):
        read(name)


def test_objects_and_their_hidden_workspace_are_no_samples(Y, load):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    unnamed = matrix(
        9, element(5, struct.pack("<ii", 1, 64)), element(1, b""), element(2, bytes(64))
    )
    string = matrix(17, *(element(1, word) for word in (b"title", b"MCOS", b"string")), unnamed)

    def saved(**variables):
        savemat("a.mat", variables)
        Path("a.mat").write_bytes(Path("a.mat").read_bytes() + string + unnamed)
        return "a.mat"

    assert_array_equal(load(saved(data=Y)), Y)
    with pytest.raises(InputError, match="no numeric array"):
        read(saved(gain=2.0))


def test_a_missing_extra_is_named(Y, monkeypatch):
    save_v73("Y.mat", Y=Y)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"mvalse_dist\[mat\]"):
        read("Y.mat")


def test_the_published_radar_file_reads_as_it_is(cases, load):
    folder = cases / "measured"
    assert_array_equal(load(folder / "radar_original.mat"), np.load(folder / "radar.npy"))
