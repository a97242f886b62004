"""From alarms on single bins to incidents, which open, change and close."""
