"""Reading recorded files, and calibration."""
