"""Is the plant file a faithful copy of the controller? The money is only as good as that."""
