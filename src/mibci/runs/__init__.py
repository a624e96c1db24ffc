"""Planning units of work, executing them and storing them."""
