"""The version of the code. The format of its files has a version of its own, in `storage.layout`."""

VERSION = "4.0.0"
RELEASE = 4  # counts the releases. Each result is stored with it, so that a later one can tell whose faults it may have
