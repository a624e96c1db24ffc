# The store, mirrored to event files under output_dir/tensorboard. Contacts nothing.
kind: tensorboard
name: null
