# @package _global_
# Any network of braindecode, as in model.source=EEGNeX.
model:
  name: ${.source}
  _target_: mibci.models.library.by_name.ByName
  source: EEGNet  # A class of `braindecode.models`. It names the results.
preprocess:
  band: [0.5, 40]
  standardise: channel
train:
  schedule: cosine

# Source: The class, untouched and untrained, with no fast path and no extra loss. Nothing is downloaded. It
#   gets the data's sizes and rate, and `chs_info` if positions are known.
# Arguments: `+model.KEY=VALUE` goes to its constructor, and a layer class is named as in `torch.nn`:
#   `+model.drop_prob=0.3 +model.activation=ReLU`.
# Tried: Each network of braindecode 1.8.1 was given one training step on two trials of noise in 2b's shape
#   (C3, Cz and C4; 1000 samples at 250 Hz; two classes), and one more with the remedy, where one is named.
#   That shows that it runs, not how well.
#
# Outcome | `model.source=`
# Trains | `ATCNet`, `AttentionBaseNet`, `BDTCN`, `BIOT`, `BrainModule`, `CBraMod`, `CodeBrain`, `ContraWR`,
#   `CTNet`, `Deep4Net`, `DeepSleepNet`, `DGCNN`, `EEGConformer`, `EEGDINO`, `EEGInceptionERP`,
#   `EEGInceptionMI`, `EEGITNet`, `EEGMiner`, `EEGNet`, `EEGNeX`, `EEGPT`, `EEGSimpleConv`, `EEGSym`,
#   `EEGTCNet`, `FBCNet`, `FBLightConvNet`, `FBMSNet`, `IFNet`, `Labram`, `LUNA`, `MEDFormer`, `MSVTNet`,
#   `MVPFormer`, `PBT`, `SCCNet`, `ShallowFBCSPNet`, `SignalJEPA_Contextual`, `SignalJEPA_PostLocal`,
#   `SignalJEPA_PreLocal`, `SincShallowNet`, `SleepStagerChambon2018`, `SPARCNet`, `SSTDPN`, `SyncNet`,
#   `TCFormer`, `TIDNet`, `TSception`
# Trains, with its predictions averaged over time | `HybridNet`, `TCN`
# Trains, with channels numbered in the data's order, since the order of its pretrained weights is a download
#   | `STEEGFormer`
# Refused: needs one channel, and `+model.d_model=28 +model.n_attn_heads=4` at this length | `AttnSleep`
# Refused: needs `+model.n_groups=1`, or an even number of channels | `SleepStagerBlanco2020`
# Refused: needs `+model.ensure_odd_conv_size=true` at this rate | `USleep`
# Refused: needs a multiple of 32 samples, as with `preprocess.sfreq=256`. It has 172 million weights | `ZUNA`
# Refused: interpolation needs four channels or more. They train on 2a's 22 | `InterpolatedBENDR` (157 million
#   weights), `InterpolatedBIOT`, `InterpolatedEEGPT`, `InterpolatedLaBraM`
# Refused: takes only its own 20 channels | `BENDR`
# Always refused: downloads its electrode positions | `REVE`
# Always refused: gives features or a sequence, not a class | `DANCE`, `EMG2QwertyNet`,
#   `InterpolatedSignalJEPA`, `MetaNeuromotorHand`, `NeuroPose`, `SensingDynamics`, `SignalJEPA`, `VEMG2Pose`
