"""Getting work onto devices: choosing them, batching, executors and progress."""
