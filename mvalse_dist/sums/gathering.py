"""From any data to one shard in this process."""

from os import PathLike

from mvalse_dist.errors import InputError
from mvalse_dist.sources import Source
from mvalse_dist.sums.checkpoints import read_with_checkpoint
from mvalse_dist.sums.covariances import Covariance
from mvalse_dist.workers.pool import hold_ray, open_pool
from mvalse_dist.workers.robust import weigh_down
from mvalse_dist.workers.shard import Shard, merge
from mvalse_dist.workers.sums import whole_shard


def gather(
    source: Source | Covariance,
    workers: int,
    progress: bool | None,
    checkpoint: str | PathLike[str] | None = None,
    robust: bool = False,
) -> tuple[Shard, int]:
    """All snapshots as one shard, and the number of workers that read them."""
    if isinstance(source, Covariance):
        if robust or checkpoint is not None:
            name = "robust" if robust else "checkpoint"
            raise InputError(
                f"{name} (--{name}) needs the snapshots, and {source.label} has only their sums; "
                "give it to the call that reads them"
            )
        return source.shard, 0
    with hold_ray(workers if robust else 0):
        if checkpoint is None:
            with open_pool(source, workers, progress, rounds=False) as pool:
                shard, used = merge(pool.map(whole_shard)), pool.workers
        else:
            shard, used = read_with_checkpoint(source, checkpoint, workers, progress)
        if not shard.n_snapshots:
            raise InputError(f"{source.label} is empty: it has no snapshots")
        return weigh_down(source, shard, workers, progress) if robust else shard, used
