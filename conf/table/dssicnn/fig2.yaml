title: DSSICNN by spatial filters (m) and samples per time window (w)
paper: Dynamic graph based attention spectral network for motor imagery-brain computer interface
overrides: model=dssicnn
rows:
  m = 16: model.filters=16
  m = 32: model.filters=32
  m = 64: model.filters=64
  m = 128: model.filters=128
  m = 256: model.filters=256
  w = 100: model.window=100
  w = 125: model.window=125
  w = 200: model.window=200
  w = 250: model.window=null
  w = 500: model.window=500
columns:
  Dataset A (2a): dataset=bciciv2a
  Dataset B (OpenBMI): dataset=openbmi preprocess.band=[8,30]
scores: [accuracy, parameters]
reference: m = 64
plot: lines
published:
  m = 64: 80.09 ± 13.72 | 13,458 | 77.88 ± 12.99 | -
  w = 250: 80.09 ± 13.72 | 13,458 | 77.88 ± 12.99 | -
notes:
  - >-
    The paper gives this sweep as a figure only, and says that m = 64 and w = 250 are best on both data sets.
    Their published values are those of its Tables 1, 2 and 4.
  - The paper does not say how its checkpoint was chosen. Here the choice is made on training trials alone.
  - >-
    OpenBMI is filtered to 8-30 Hz as the paper says, which nearly empties the 4-8, 32-36 and 36-40 Hz bands
    of a filter bank. preprocess.band=null lifts that.
