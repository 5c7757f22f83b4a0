"""A Dataset, and object references, as data."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import ray
from numpy.testing import assert_array_equal
from ray_support import assert_same_fit, snapshots

from mvalse_dist import InputError, fit, read, write_parquet
from mvalse_dist.sources import objects

Y = snapshots()
ROWS = np.ascontiguousarray(Y.T)

pytestmark = pytest.mark.usefixtures("users_ray")


@pytest.fixture
def not_on_the_driver(monkeypatch):
    for kind in objects._StoredArray, objects._StoredTable:
        monkeypatch.setattr(kind, "blocks", lambda _: pytest.fail("the driver reads snapshots"))


@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"robust": True}], ids=str)
def test_references_are_read_by_the_workers(not_on_the_driver, options):
    made = ray.remote(lambda values: values).remote(Y[:, 100:])
    result = fit([ray.put(Y[:, 0]), ray.put(Y[:, 1:100]), ray.put(Y[:, :0]), made], **options)
    assert result.workers > 0
    assert_same_fit(result, fit(Y, robust="robust" in options))


@pytest.mark.oldest_ray
def test_a_dataset_of_a_store_is_read_by_the_workers(not_on_the_driver, tmp_path):
    write_parquet(Y, tmp_path / "store", files=3)
    dataset = ray.data.read_parquet(str(tmp_path / "store"))
    assert_same_fit(fit(dataset, workers=2, exchange="once"), fit(Y))
    assert not dataset.context.execution_options.preserve_order


@pytest.mark.parametrize(
    "make",
    [
        lambda: ray.data.from_numpy(np.split(ROWS, 3)),
        lambda: ray.data.from_numpy(ROWS.view(float).reshape(600, 12, 2)),
        lambda: ray.data.from_items(
            [{"y": row, "name": "x"} for row in ROWS], override_num_blocks=2
        ),
        lambda: ray.data.from_pandas(pd.DataFrame(ROWS).add_prefix("ch")),
        lambda: ray.put(pd.DataFrame({"y": list(ROWS), "name": "x"})),
        lambda: ray.put(pa.table({"re": list(ROWS.real), "im": list(ROWS.imag)})),
        lambda: read([ray.put(rows) for rows in np.split(ROWS, 2)], transpose=True),
    ],
    ids=["complex", "pairs", "items", "columns", "frame", "table", "transposed"],
)
@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
def test_every_layout_gives_the_snapshots_in_order(make):
    assert_array_equal(np.hstack([piece.load() for piece in read(make()).split(7)]), Y)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([Y, Y[:5]], "object 0 has 12 .* object 1 has 5"),
        ([Y, "a path"], "object 1 is a str"),
        ([Y[:, :0]], "empty"),
        ([Y.reshape(12, 6, 100)], "object 0 is 3-D"),
        ([Y, np.where(np.arange(600) == 7, np.nan, Y)], "object 1 has NaN in snapshot 7"),
        ([pd.DataFrame({"y": [*ROWS[:50], ROWS[0, :3]]})], "object 0 is ragged"),
    ],
)
def test_a_bad_object_is_named(values, message):
    with pytest.raises(InputError, match=message):
        fit([ray.put(value) for value in values], workers=1, exchange="once")


def test_a_bad_list_or_option_is_refused():
    reference = ray.put(Y)
    with pytest.raises(InputError, match="given twice"):
        read([reference, reference])
    with pytest.raises(InputError, match="item 1 of the list is a ndarray"):
        read([reference, Y])
    with pytest.raises(InputError, match="segment does not apply"):
        read(reference, segment=8)
