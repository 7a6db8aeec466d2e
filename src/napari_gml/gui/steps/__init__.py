"""The steps of the dock, a file each."""
