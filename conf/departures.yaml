# How a model here departs from its paper in ways that can move its score. Every verdict on it names these.
dpmsnet: >-
  the softmax's temperature, the residual round the frequency module and the pooling are not in the paper
lidsn: >-
  it has a residual and a batch norm that equations 11 and 1 lack, the test trials' alignment starts afresh in
  each fold, and stopping early holds out a fifth of the training trials, which its algorithm does not
mffdanet: >-
  it has a batch norm that the equations lack, its self-loops' share is ours and is held, and its last epoch is scored
dssicnn: >-
  its training recipe is FBMSNet's, on up to 14 channels its graph is complete, and on more than 22 it has
  more edges
stgf: its authors' code scores the best test epoch, on test batches mixed by their labels, and ours the last
