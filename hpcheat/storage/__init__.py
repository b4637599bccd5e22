"""The results file, its lock and the checkpoints. docs/files.md describes the formats."""
