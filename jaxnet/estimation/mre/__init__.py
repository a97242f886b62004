"""The minimum relative entropy programme, which starts the EM."""
