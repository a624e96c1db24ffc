title: Ablations of DSSICNN
paper: Dynamic graph based attention spectral network for motor imagery-brain computer interface
overrides: model=dssicnn
rows:
  DSSICNN-1: model.spatial_guidance=false
  DSSICNN-2: model.acsim=false
  DSSICNN-3: model.asdta=false
  DSSICNN: ""
columns:
  Dataset A (2a): dataset=bciciv2a
  Dataset B (OpenBMI): dataset=openbmi preprocess.band=[8,30]
scores: [accuracy, f1]
reference: DSSICNN
test: wilcoxon
stars: [0.1, 0.05]
published:
  DSSICNN-1: 76.81 ± 14.32** | 75.99 ± 15.43** | 70.22 ± 14.39** | 68.72 ± 15.76**
  DSSICNN-2: 77.39 ± 14.29** | 76.83 ± 14.92** | 69.79 ± 14.55** | 67.67 ± 16.73**
  DSSICNN-3: 73.42 ± 17.44** | 72.65 ± 18.36** | 69.74 ± 14.92** | 67.65 ± 16.88**
  DSSICNN: 80.09 ± 13.72 | 79.79 ± 14.07 | 77.88 ± 12.99 | 77.56 ± 13.32
notes:
  - DSSICNN-1 lacks the spatial guidance branch, DSSICNN-2 lacks ACSIM and DSSICNN-3 lacks ASDTA.
  - The paper does not say how its checkpoint was chosen. Here the choice is made on training trials alone.
  - >-
    OpenBMI is filtered to 8-30 Hz as the paper says, which nearly empties the 4-8, 32-36 and 36-40 Hz bands
    of a filter bank. preprocess.band=null lifts that.
  - >-
    On OpenBMI the published DSSICNN loses about 8 points without any one module, even the 10-parameter ACSIM,
    so the full model may have been scored differently from the rest.
