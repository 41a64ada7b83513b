"""The parts of `write_files.py`. Their imports are those of the release, and are not to follow later moves."""
