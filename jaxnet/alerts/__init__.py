"""Events to commands, webhooks and Alertmanager, and a monitor's metrics to Prometheus."""
