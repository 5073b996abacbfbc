"""The home folder: everything that a device keeps."""
