"""What a report says and shows, for a detection and for a monitor's run."""
