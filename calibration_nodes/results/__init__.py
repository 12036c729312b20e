"""What a calibration becomes: a table, a report, and other tools' files."""
