"""Files at URIs: faults are tried again, nothing is half written, and no secret is told."""

import logging
import pickle
import traceback
from pathlib import Path

import boto3
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from s3_support import SECRET, open_bucket
from werkzeug.serving import generate_adhoc_ssl_context

from mvalse_dist import InputError, Result, fit, read, write_parquet
from mvalse_dist.cli import main
from mvalse_dist.disk import storage
from mvalse_dist.disk.storage import locate, public
from mvalse_dist.errors import StorageError, redact
from mvalse_dist.sources.formats.parquet import staging

Y = np.random.default_rng(0).standard_normal((6, 80)).view(complex)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(storage, "FIRST_PAUSE_SECONDS", 0.001)


@pytest.fixture
def impatient(monkeypatch):
    """Without pyarrow's own retries, each fault reaches ours."""
    from pyarrow import fs

    def plain(filesystem):
        _, (settings,) = filesystem.__reduce__()
        return fs.S3FileSystem(**settings | {"retry_strategy": fs.AwsStandardS3RetryStrategy(1)})

    def make(place, path, name, filesystem=None):
        vars(place).update(path=path, name=name, filesystem=filesystem and plain(filesystem))

    monkeypatch.setattr(storage.Place, "__init__", make)


@pytest.fixture
def uri(s3, tmp_path):
    return lambda key="": s3(f"{tmp_path.name}/{key}")


def keys(uri):
    return sorted(info.base_name for info in locate(uri()).listing() if info.is_file)


@pytest.mark.parametrize("remote", [False, True])
def test_small_files_are_written_listed_read_and_removed(uri, tmp_path, remote):
    folder = locate(uri("sums") if remote else tmp_path / "sums")
    assert folder.names() == []
    folder.make_folder()
    for name in "b.gz", "a":
        (folder / name).write(name.encode())
    with pytest.raises(InputError, match="sums/a exists"):
        (folder / "a").write(b"new")
    (folder / "a").write(b"new", overwrite=True)
    assert [(folder / name).read() for name in folder.names()] == [b"new", b"b.gz"]
    for _ in range(2):
        (folder / "a").remove()
    with pytest.raises(FileNotFoundError, match="sums/a"):
        (folder / "a").read()


def test_a_file_system_with_real_folders_gets_a_file_by_renaming(tmp_path):
    from pyarrow import fs

    folder = storage.Place(f"{tmp_path}/sums", "sums", fs.LocalFileSystem())
    folder.make_folder()
    for content in b"old", b"new":
        (folder / "a").write(content, overwrite=True)
    assert [path.read_bytes() for path in (tmp_path / "sums").iterdir()] == [b"new"]


@pytest.mark.parametrize(("key", "files"), [("a.parquet", 1), ("store", 3)])
def test_a_store_at_a_uri_is_replaced_only_when_asked_and_by_a_whole_one(uri, tmp_path, key, files):
    write_parquet(read(Y, sample_rate=50), uri(key), files=files)
    assert read(uri(key)).sample_rate == 50
    before = keys(uri)
    assert len(before) == files
    with pytest.raises(InputError, match="exists"):
        write_parquet(Y, uri(key), files=files)

    write_parquet(Y, tmp_path / "source", files=2)
    source = read(tmp_path / "source")
    max((tmp_path / "source").iterdir()).unlink()
    with pytest.raises(FileNotFoundError):
        write_parquet(source, uri(key), files=files, overwrite=True)
    assert keys(uri) == before
    assert_array_equal(read(uri(key)).load(), Y)

    write_parquet(2 * Y, uri(key), overwrite=True)
    assert len(keys(uri)) == 1
    assert_array_equal(read(uri(key)).load(), 2 * Y)


def test_no_file_at_a_uri_is_too_large_to_be_moved(uri, monkeypatch):
    monkeypatch.setattr(staging, "REMOTE_FILE_BYTES", Y.nbytes // 2)
    with pytest.raises(InputError, match="name a folder"):
        write_parquet(Y, uri("a.parquet"))
    write_parquet(Y, uri("store"))
    assert len(keys(uri)) == 2


@pytest.mark.parametrize("fault", [500, 503, "cut"])
def test_faults_at_any_request_are_survived(s3, uri, impatient, fault):
    s3.fail([fault, None, None, None, None, None, None] * 100)
    write_parquet(Y, uri("store"), files=2)
    s3.fail([fault, fault, None, None] * 100)
    assert_array_equal(read(uri("store")).load(), Y)
    assert len(s3.faults) < 380
    assert len(keys(uri)) == 2


@pytest.mark.parametrize("name", ["a.parquet", "a.npz", "a.npy", "a.csv"])
def test_a_storage_that_stays_down_is_not_bad_input(s3, uri, impatient, tmp_path, name):
    writers = {".parquet": lambda path, Y: write_parquet(Y, path), ".csv": np.savetxt}
    (writers | {".npz": np.savez, ".npy": np.save})[Path(name).suffix](tmp_path / name, Y)
    locate(uri(name)).write((tmp_path / name).read_bytes())
    assert_array_equal(read(uri(name)).load(), Y)
    s3.fail([503] * 100, "GET")
    with pytest.raises(StorageError, match=f"cannot read s3://bucket/.*{name}: .* failed 8 times"):
        fit(uri(name))
    assert main(["fit", uri(name)]) == 1


def test_pauses_grow_and_a_refusal_is_not_tried_again(s3, uri, impatient, monkeypatch):
    place, pauses = locate(uri("a")), []
    place.write(b"content")
    monkeypatch.setattr(storage.time, "sleep", pauses.append)
    s3.fail([500] * 7)
    assert place.read() == b"content"
    assert len(pauses) == 7
    assert pauses[-1] > 20 * pauses[0]
    s3.fail([403] * 2)
    with pytest.raises(StorageError, match="refuses"):
        place.read()
    assert len(s3.faults) == 1


def test_a_failing_disk_is_not_bad_input(tmp_path, monkeypatch):
    def failing(file):
        raise OSError(5, "Input/output error")

    write_parquet(Y, tmp_path / "a.parquet")
    source = read(tmp_path / "a.parquet")
    monkeypatch.setattr(type(source.file), "open", failing)
    with pytest.raises(StorageError, match=r"a\.parquet: the storage failed"):
        fit(source)


def test_a_damaged_file_at_a_uri_is_bad_input(uri):
    locate(uri("a.parquet")).write(b"PAR1 and nothing more")
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        read(uri("a.parquet"))


def test_a_delta_table_is_refused_through_a_glob_and_at_a_uri(uri, tmp_path):
    write_parquet(Y, tmp_path / "table")
    (tmp_path / "table" / "_delta_log").mkdir()
    write_parquet(Y, uri("table"))
    locate(uri("table/_delta_log/0.json")).write(b"{}")
    for path in f"{tmp_path}/table/*.parquet", uri("table"), uri("*/*.parquet"):
        with pytest.raises(InputError, match="table is a Delta table"):
            read(path)
    assert read(list((tmp_path / "table").glob("*.parquet"))).n_snapshots == 40


@pytest.mark.parametrize("secret", ["hush", "1/hush", "hush?hush", "hush@hush", "hu%2Fsh*hush"])
def test_any_secret_is_taken_out_of_a_uri(secret):
    uri = f"s3://key:{secret}@bucket/a.json?token=hush"
    assert public(uri) == "s3://bucket/a.json"
    assert redact(f"cannot write '{uri}': no") == "cannot write 's3://bucket/a.json': no"
    assert "hush" not in str(pickle.loads(pickle.dumps(InputError(f"{Path(uri).parent} is bad"))))


def test_no_message_log_or_saved_file_holds_a_secret(s3, uri, impatient, caplog, capsys):
    caplog.set_level(logging.DEBUG, "mvalse_dist")
    assert main(["simulate", uri("store"), "-M", "8", "-L", "50"]) == 0
    assert main(["fit", uri("store"), "--no-such-flag", uri("store")]) == 2
    result = fit(uri("store"))
    result.save(uri("result.json"))
    assert_array_equal(Result.load(uri("result.json")).frequencies, result.frequencies)
    told = [locate(uri("result.json")).read().decode(), repr(result)]

    actions = [
        lambda path: write_parquet(Y, path),
        result.save,
        Result.load,
        read,
        lambda path: result.write_weights(np.ones((8, 3)), path),
    ]
    paths = [uri("result.json"), Path(uri("x")), uri("x").replace("s3:", "nonsense:")]
    for path, faults in [*((path, []) for path in paths), (uri("x"), [403]), (uri("x"), [500])]:
        for action in actions:
            s3.fail(faults * 100)
            try:
                action(path)
            except (InputError, OSError) as error:
                told += traceback.format_exception(error)
            else:
                assert (action, path) == (Result.load, paths[0])
    assert "trying again" in caplog.text
    assert "hush" not in "".join([*told, caplog.text, *capsys.readouterr()])


@pytest.mark.parametrize("secret", ["hush@hush/hush", "a@bucket2/hush@hush/hush", "hush@1/hush?"])
def test_a_secret_with_an_at_and_then_a_slash_works_and_is_never_told(uri, secret, capsys):
    path = uri("store").replace(SECRET, secret)
    with pytest.raises(FileNotFoundError, match=r"^s3://bucket/[^@]*/store does not") as error:
        read(path)
    assert main(["simulate", path, "-M", "4", "-L", "20"]) == 0
    source = read(path)
    assert source.n_snapshots == 20
    told = [str(error.value), source.label, *capsys.readouterr(), public(path)]
    assert "hush" not in "".join([*told, public(path.replace("s3:", "other:"))])


def test_a_key_may_hold_an_at(uri):
    for name in "me@home", "you@home":
        write_parquet(Y, uri(f"{name}/a.parquet"))
    assert read([uri("me@home/a.parquet"), uri("you@home/*.parquet")]).n_snapshots == 80


def test_a_key_with_two_slashes_is_named(s3, uri, tmp_path):
    for action in read, fit, Result.load, lambda path: write_parquet(Y, path):
        with pytest.raises(InputError, match="a//b: pyarrow takes no key with //"):
            action(uri("a//b"))
    write_parquet(Y, tmp_path / "a.parquet")
    endpoint = "http://" + s3.settings.rpartition("=")[2]
    client = boto3.client(
        "s3", "us-east-1", endpoint_url=endpoint, aws_access_key_id="a", aws_secret_access_key="b"
    )
    client.put_object(Bucket="bucket", Key=f"{tmp_path.name}/in//a.parquet", Body=b"PAR1")
    with pytest.raises(InputError, match="no key with //"):
        read(uri("in"))


def test_every_setting_of_a_uri_survives_the_way_to_a_worker():
    with open_bucket(generate_adhoc_ssl_context()) as bucket:  # signed by itself
        write_parquet(Y, bucket("a.parquet"))
        source, place = pickle.loads(pickle.dumps((read(bucket("a.parquet")), locate(bucket("b")))))
        assert_array_equal(source.load(), Y)
        place.write(b"weights")
        assert place.read() == b"weights"


@pytest.mark.parametrize(("shape", "most"), [((64, 20_000), 6), ((4, 200_000), 10)])
def test_an_array_by_rows_takes_few_requests(s3, uri, tmp_path, shape, most):
    values = np.random.default_rng(0).random((shape[0], 2 * shape[1]), "f4").view("c8")
    np.save(tmp_path / "a.npy", values)
    locate(uri("a.npy")).write((tmp_path / "a.npy").read_bytes())
    source = read(uri("a.npy"))
    for start, stop in (0, shape[1]), (1000, 9000):
        s3.requests.clear()
        assert_array_equal(source.slice(start, stop).load(), values[:, start:stop])
        assert len(s3.requests) <= most


def test_a_tiny_file_takes_four_requests_and_a_change_is_still_seen(s3, uri):
    counts = []
    for files in 2, 6:
        write_parquet(Y, uri(f"{files}"), files=files)
        s3.requests.clear()
        source = read(uri(f"{files}"))
        assert_array_equal(source.load(), Y)
        counts.append(len(s3.requests))
    assert counts[1] - counts[0] == 4 * 4
    write_parquet(Y, uri("6/" + locate(uri("6")).names()[0]), overwrite=True)
    with pytest.raises(InputError, match="changed after it was first opened"):
        source.load()
