"""What every layer needs: errors, files, settings, stored formats, devices and progress."""

VERSION = "0.1.0"
