"""Training in which every step sees as many trials of the test subject as of all the others."""

from collections.abc import Iterator

from torch import Tensor

from mibci.models.network import Batch, TwoDomainNetwork
from mibci.training.augmentation import augment
from mibci.training.examples import Pick
from mibci.training.losses import batch_loss
from mibci.training.module import Training


class BalancedTraining(Training):
    """An epoch goes once through the others' trials. The subject's own are drawn with replacement."""

    def training_step(self, batch: int, batch_index: int) -> None:
        for picks in self.paired_batches():
            with self.autocast():
                theirs, own = map(self.augmented, picks)
                logits, loss = self.joint_loss(theirs, own)
            self.descend(loss, logits, own[1])

    def paired_batches(self) -> Iterator[tuple[Pick, Pick]]:
        assert self.task.own is not None
        generator, examples = self.epoch_generator(0), self.trained_on
        is_own = self.task.own[examples // self.task.windows.count]
        theirs = generator.permutation(examples[~is_own])
        own = generator.choice(examples[is_own], len(theirs))
        return zip(self.in_batches(theirs), self.in_batches(own), strict=True)

    def augmented(self, pick: Pick) -> Batch:
        return augment(self.examples.take(pick), self.labels.index_select(0, pick.on_device), self.settings)

    def joint_loss(self, theirs: Batch, own: Batch) -> tuple[Tensor, Tensor]:
        """The logits of the subject's batch, and the loss of both."""
        if isinstance(self.network, TwoDomainNetwork):
            return self.network.joint_loss(theirs, own, self.criterion)
        (_, their_loss), (logits, own_loss) = (
            batch_loss(self.network, *batch, self.criterion, self.settings.rdrop) for batch in (theirs, own)
        )
        return logits, (their_loss + own_loss) / 2
