"""braindecode's networks as baselines. braindecode is imported only when one is built."""
