"""Whether this machine is ready to run experiments: what `mibci doctor` looks at."""
