"""The parts of scripts/benchmark. Each has `rows(scratch, data_dir)`, which yields a table, header first."""
