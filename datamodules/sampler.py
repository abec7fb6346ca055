"""The sampler: which example indices each rank gets."""

from collections.abc import Callable, Iterator

from torch.utils.data import DistributedSampler


class ExampleSampler(DistributedSampler):
    """Yields indices that no other rank gets, counting on from the batches `done` so far.

    No example comes twice, and a run resumed in the middle of an epoch gets the batch that was due. Being a
    `DistributedSampler`, it is one that Lightning leaves alone.
    """

    def __init__(self, batches: int, batch_size: int, ranks: int, rank: int, done: Callable[[], int]) -> None:
        super().__init__(range(batches * batch_size * ranks), ranks, rank, shuffle=False)  # type: ignore[arg-type]
        self.done, self.step = done, batch_size * ranks

    def __iter__(self) -> Iterator[int]:
        first = self.done() * self.step
        return (first + index for index in super().__iter__())
