# The store under output_dir only. Contacts nothing.
kind: local
