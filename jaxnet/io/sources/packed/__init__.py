"""What must be unpacked before it is read: compressed files, zip archives and workbooks."""
