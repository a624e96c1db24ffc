title: DPMS-Net and baselines across subjects on 2a
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: dataset=bciciv2a protocol=loso seeds=[0,1,2,3,4]
rows:
  EEGNet: model=eegnet
  EEG-TCNet: model=eeg_tcnet
  MIN2Net: model=min2net
  ATCNet: model=atcnet
  MBK-CNN: model=mbk_cnn
  M-FANet: not run (too little is known to rebuild it)
  ADFCNN: model=adfcnn
  TMSA-Net: model=tmsanet
  DPMS-Net: model=dpmsnet
extra:  # The paper's filter. DPMS-Net has it from its own file.
  EEGNet: &filtered
    "": preprocess.band=[0.5,40] preprocess.filter=fir
  EEG-TCNet: *filtered
  MIN2Net: *filtered
  ATCNet: *filtered
  MBK-CNN: *filtered
  ADFCNN: *filtered
  TMSA-Net: *filtered
scores: [accuracy, f1, p]
fractions: [f1]
reference: DPMS-Net
test: paired_t
stars: [0.05, 0.01, 0.001]
published:
  EEGNet: 53.39 ± 9.41*** | 0.4824 | 0.0007
  EEG-TCNet: 54.38 ± 10.49** | 0.4979 | 0.0036
  MIN2Net: 60.03 ± 9.24* | 0.5589 | 0.0216
  ATCNet: 61.85 ± 12.67 | 0.5718 | 0.0797
  MBK-CNN: 63.55 ± 16.82 | 0.5903 | 0.3371
  M-FANet: 55.86 ± 10.17** | 0.5126 | 0.0024
  ADFCNN: 57.43 ± 13.26** | 0.5319 | 0.0071
  TMSA-Net: 60.55 ± 13.90* | 0.5617 | 0.0327
  DPMS-Net: 65.88 ± 12.72 | 0.6163 | -
notes:
  - >-
    The paper gives no epoch count and does not say how its checkpoint was chosen. Its DPMS-Net scores are
    means of five runs; the table gives every row five seeds, and each model its own recipe.
  - >-
    The released code of TMSA-Net reports the best test epoch, so published scores may be optimistic.
    train.track_test=true measures by how much.
  - >-
    Every row gets the paper's 0.5-40 Hz FIR filter in place of its own band. The paper gives no sizes for its
    baselines and names no normalisation, so each keeps its own, and any filter bank.
  - >-
    ADFCNN keeps its authors' input, the first 3 s, and their vote of five models, each validated on its own
    fifth of the training trials. It thus costs five trainings.
  - >-
    MBK-CNN's trials start at the cue, where its script starts 0.5 s before. MIN2Net keeps its rate of 100 Hz,
    and its batches of 10 where its authors use 100 across subjects.
  - >-
    The paper leaves some of DPMS-Net's settings open. Those that docs/reference/models.md lists as tuned,
    such as the pooling and the R-Drop weight, were chosen on the training sessions of 2b.
